//! The OpenAPI document, made from the table of routes and the types that they take and give.

use assayline_schemas::run::Run;
use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};

use super::exchange::Problem;
use super::route::{Body, ResponseShape, Route, schema};

fn json_content(schema: impl serde::Serialize) -> Value {
    json!({ "application/json": { "schema": schema } })
}

fn parameters(route: &Route) -> Vec<Value> {
    let mut parameters = Vec::new();
    if route.path.contains("{id}") {
        parameters.push(json!({ "name": "id", "in": "path", "required": true, "schema": { "type": "string" } }));
    }
    for name in &route.parameters {
        let kind = if ["limit", "revision"].contains(&name.as_str()) { "integer" } else { "string" };
        parameters.push(json!({ "name": name, "in": "query", "schema": { "type": kind } }));
    }
    parameters
}

fn operation(route: &Route, types: &mut SchemaGenerator) -> Value {
    let content = match route.shape {
        ResponseShape::Json(describe) => json_content(describe(types)),
        ResponseShape::List(field, describe) => json_content(json!({
            "type": "object",
            "required": [field, "total", "next"],
            "properties": {
                field: { "type": "array", "items": describe(types) },
                "total": { "type": ["integer", "null"] },
                "next": { "type": ["string", "null"], "description": "Give it as `page` for more." },
            },
        })),
        ResponseShape::Other | ResponseShape::Page => json!({ "*/*": {} }),
    };
    let mut operation = json!({
        "summary": route.summary,
        "parameters": parameters(route),
        "security": route.role.iter().map(|role| json!({ "token": [role.name()] })).collect::<Vec<_>>(),
        "responses": {
            "2XX": { "description": "Done. 202: recorded, and a worker has yet to apply it", "content": content },
            "default": { "description": "An error", "content": json_content(schema::<Problem>(types)) },
        },
    });
    match route.body {
        Body::Json(describe) => {
            operation["requestBody"] = json!({ "required": true, "content": json_content(describe(types)) });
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
    let settings =
        SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = "/components/schemas".into());
    let mut types = settings.into_generator();
    let mut paths = Map::new();
    for route in routes {
        let method = route.method.as_str().to_lowercase();
        let operations = paths.entry(route.path).or_insert(json!({}));
        operations[method] = operation(route, &mut types);
    }
    let token = json!({
        "type": "http",
        "scheme": "bearer",
        "description": "Needed once the data folder has tokens. The role qa may do everything.",
    });
    json!({
        "openapi": "3.1.0",
        "info": { "title": "assayline", "version": env!("CARGO_PKG_VERSION") },
        "paths": paths,
        "components": { "schemas": types.take_definitions(true), "securitySchemes": { "token": token } },
    })
}
