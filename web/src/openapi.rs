//! The OpenAPI document, made from the table of routes and the types that they take and give.

use assayline_schemas::run::Run;
use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};

use super::exchange::Problem;
use super::route::{Body, Route, Shape, schema};

fn of_json(schema: impl serde::Serialize) -> Value {
    json!({ "application/json": { "schema": schema } })
}

fn operation(route: &Route, types: &mut SchemaGenerator) -> Value {
    let parameter = |name: &String| {
        let kind = if ["limit", "revision"].contains(&name.as_str()) { "integer" } else { "string" };
        json!({ "name": name, "in": "query", "schema": { "type": kind } })
    };
    let id = route
        .path
        .contains("{id}")
        .then(|| json!({ "name": "id", "in": "path", "required": true, "schema": { "type": "string" } }));
    let content = match route.shape {
        Shape::Json(describe) => of_json(describe(types)),
        Shape::List(field, describe) => of_json(json!({
            "type": "object",
            "required": [field, "total", "next"],
            "properties": {
                field: { "type": "array", "items": describe(types) },
                "total": { "type": ["integer", "null"] },
                "next": { "type": ["string", "null"], "description": "Give it as `page` for more." },
            },
        })),
        Shape::Other | Shape::Page => json!({ "*/*": {} }),
    };
    let mut operation = json!({
        "summary": route.summary,
        "parameters": id.into_iter().chain(route.parameters.iter().map(parameter)).collect::<Vec<_>>(),
        "security": route.role.iter().map(|role| json!({ "token": [role.name()] })).collect::<Vec<_>>(),
        "responses": {
            "2XX": { "description": "Done. 202: recorded, and a worker has yet to apply it", "content": content },
            "default": { "description": "An error", "content": of_json(schema::<Problem>(types)) },
        },
    });
    match route.body {
        Body::Json(describe) => {
            operation["requestBody"] = json!({ "required": true, "content": of_json(describe(types)) })
        }
        Body::File(_) => {
            let content = json!({ "application/json": { "schema": schema::<Run>(types) }, "*/*": {} });
            operation["requestBody"] = json!({ "required": true, "content": content });
        }
        Body::None | Body::Form(_) => {}
    }
    operation
}

pub(super) fn document(routes: &[Route]) -> Value {
    let settings = SchemaSettings::draft2020_12().with(|own| own.definitions_path = "/components/schemas".into());
    let (mut types, mut paths) = (settings.into_generator(), Map::new());
    for route in routes {
        paths.entry(route.path).or_insert(json!({}))[route.method.as_str().to_lowercase()] =
            operation(route, &mut types);
    }
    let token = json!({ "type": "http", "scheme": "bearer", "description": "Needed once the data folder has tokens. The role qa may do everything." });
    json!({
        "openapi": "3.1.0",
        "info": { "title": "assayline", "version": env!("CARGO_PKG_VERSION") },
        "paths": paths,
        "components": { "schemas": types.take_definitions(true), "securitySchemes": { "token": token } },
    })
}
