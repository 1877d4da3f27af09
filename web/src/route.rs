//! A route: its path, who may use it, what it takes and what it answers.

use axum::http::Method;
use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::exchange::{Answer, Request};
use crate::access::Role;

pub(super) type SchemaFn = fn(&mut SchemaGenerator) -> Schema;

pub(super) struct Route {
    pub(super) method: Method,
    pub(super) path: &'static str,
    pub(super) summary: &'static str,
    /// `None` if anybody may use the route.
    pub(super) role: Option<Role>,
    pub(super) weight: Weight,
    /// The names of the query parameters. Any other name is refused.
    pub(super) parameters: Vec<String>,
    pub(super) body: Body,
    pub(super) shape: ResponseShape,
    pub(super) handler: fn(&Request) -> Answer,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Weight {
    Light,
    /// It reads the history, so only a few run at once.
    Heavy,
    /// It takes runs in, and never waits behind the heavy ones.
    Intake,
}

#[derive(Clone, Copy)]
pub(super) enum Body {
    None,
    Json(SchemaFn),
    /// A file of at most so many bytes.
    File(usize),
    /// A page's form, with a file of at most so many bytes.
    Form(usize),
}

#[derive(Clone, Copy)]
pub(super) enum ResponseShape {
    Json(SchemaFn),
    /// A page of a list, in the field of this name.
    List(&'static str, SchemaFn),
    /// Text, or a file to download.
    Other,
    Page,
}

pub(super) fn schema<T: JsonSchema>(generator: &mut SchemaGenerator) -> Schema {
    generator.subschema_for::<T>()
}

impl Route {
    /// A route for whoever may read.
    pub(super) fn get(path: &'static str, summary: &'static str, handler: fn(&Request) -> Answer) -> Self {
        Self {
            method: Method::GET,
            path,
            summary,
            role: Some(Role::Read),
            weight: Weight::Light,
            parameters: Vec::new(),
            body: Body::None,
            shape: ResponseShape::Other,
            handler,
        }
    }

    /// A route for the role `qa`.
    pub(super) fn post(path: &'static str, summary: &'static str, body: Body, handler: fn(&Request) -> Answer) -> Self {
        Self { method: Method::POST, role: Some(Role::Qa), body, ..Self::get(path, summary, handler) }
    }

    pub(super) fn page(path: &'static str, handler: fn(&Request) -> Answer) -> Self {
        Self { shape: ResponseShape::Page, ..Self::get(path, "", handler) }
    }

    pub(super) fn form(path: &'static str, handler: fn(&Request) -> Answer) -> Self {
        Self { shape: ResponseShape::Page, ..Self::post(path, "", Body::Form(0), handler) }
    }

    pub(super) fn role(self, role: Option<Role>) -> Self {
        Self { role, ..self }
    }

    pub(super) fn heavy(self) -> Self {
        Self { weight: Weight::Heavy, ..self }
    }

    pub(super) fn intake(self) -> Self {
        Self { weight: Weight::Intake, ..self }
    }

    /// Lets a form carry a file.
    pub(super) fn with_file(self, max_bytes: usize) -> Self {
        Self { body: Body::Form(max_bytes), ..self }
    }

    pub(super) fn takes<T: ToString>(mut self, names: impl IntoIterator<Item = T>) -> Self {
        self.parameters.extend(names.into_iter().map(|name| name.to_string()));
        self.parameters.sort();
        self.parameters.dedup();
        self
    }

    pub(super) fn answers<T: JsonSchema>(self) -> Self {
        Self { shape: ResponseShape::Json(schema::<T>), ..self }
    }

    pub(super) fn lists<T: JsonSchema>(self, field: &'static str) -> Self {
        Self { shape: ResponseShape::List(field, schema::<T>), ..self.takes(["limit", "page"]) }
    }

    pub(super) fn is_page(&self) -> bool {
        matches!(self.shape, ResponseShape::Page)
    }
}
