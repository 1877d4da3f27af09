//! Opening `s3://bucket/prefix`.

use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};

/// Any of these gives the client keys, without its asking the machine's metadata service.
const SOURCES_OF_KEYS: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
];

pub(super) struct Clients {
    /// Gives up when the server says nothing for 30 s, however long an answer takes.
    pub(super) usual: Arc<dyn ObjectStore>,
    /// Has no such limit, since a server says nothing while it is being sent a file.
    pub(super) for_uploads: Arc<dyn ObjectStore>,
}

/// The client would pass over these variables in silence, and use the machine's own role.
fn check_variables(variable: impl Fn(&str) -> Option<String>) -> Result<(), String> {
    if SOURCES_OF_KEYS.iter().any(|name| variable(name).is_some()) {
        return Ok(());
    }
    if variable("AWS_EC2_METADATA_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true")) {
        return Err("there are no keys; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY".to_owned());
    }
    if variable("AWS_PROFILE").is_some() {
        return Err("AWS_PROFILE is not read; set its keys with `aws configure export-credentials --format env`, or unset it to use this machine's role".to_owned());
    }
    Ok(())
}

pub(super) fn connect(bucket: &str, prefix: &Path) -> Result<Clients, String> {
    check_variables(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))?;
    let client = |read_timeout: &str| -> Result<Arc<dyn ObjectStore>, String> {
        let retry = RetryConfig { max_retries: 3, retry_timeout: Duration::from_secs(20), ..RetryConfig::default() };
        let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
        if std::env::var_os("AWS_TIMEOUT").is_none() {
            builder = builder
                .with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), "1day")
                .with_config(AmazonS3ConfigKey::Client(ClientConfigKey::ReadTimeout), read_timeout);
        }
        let s3 = builder.build().map_err(|error| error.to_string())?;
        Ok(Arc::new(PrefixStore::new(s3, prefix.clone())))
    };
    Ok(Clients { usual: client("30s")?, for_uploads: client("1day")? })
}

/// How long an upload may take: as long as at 100 kbit/s, and half a minute.
pub(super) fn upload_timeout(bytes: usize) -> Duration {
    Duration::from_secs(30 + bytes as u64 / 12_500)
}

#[cfg(test)]
mod tests {
    use super::check_variables;

    #[test]
    fn a_variable_that_the_client_would_pass_over_is_refused() {
        let with = |names: &[&str]| check_variables(|name| names.contains(&name).then(|| "true".to_owned()));
        assert!(with(&["AWS_PROFILE"]).unwrap_err().starts_with("AWS_PROFILE is not read"));
        assert!(with(&["AWS_EC2_METADATA_DISABLED"]).unwrap_err().starts_with("there are no keys"));
        assert_eq!(with(&["AWS_PROFILE", "AWS_EC2_METADATA_DISABLED", "AWS_ACCESS_KEY_ID"]), Ok(()));
        assert_eq!(with(&[]), Ok(()));
    }
}
