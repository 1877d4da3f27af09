//! What the service and a query ask of S3.
