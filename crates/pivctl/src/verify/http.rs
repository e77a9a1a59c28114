//! OCSP and CRLs over HTTP, and the answers that are kept. piv-verify checks whatever comes from here.

use std::fs;
use std::io::Read;
use std::path::PathBuf;
use std::time::Duration;

use piv_core::settings::{Environment, Settings};
use piv_core::text;
use piv_verify::{Hash, Network, Question};

use crate::terminal::Progress;

pub struct Http {
    cache: Option<PathBuf>,
}

struct Limits {
    bytes: u64,
    time: Duration,
}

const FOR_OCSP: Limits = Limits {
    bytes: 1 << 20,
    time: Duration::from_secs(10),
};
const FOR_CRL: Limits = Limits {
    bytes: 128 << 20,
    time: Duration::from_secs(120),
};
const MAX_SILENCE: Duration = Duration::from_secs(10);
const MAX_AGE: Duration = Duration::from_secs(30 * 86_400);

impl Http {
    pub fn new() -> Self {
        let folder = Environment::Trusted
            .cache_folder()
            .filter(|_| Settings::load(Environment::Trusted).0.cache);
        Self {
            cache: folder.map(|folder| folder.join("revocation")),
        }
    }

    fn place_of(&self, question: &Question) -> Option<PathBuf> {
        let request = question.ocsp_request.as_deref().unwrap_or_default();
        let name = text::hex(&Hash::Sha256.digest(&[question.url.as_bytes(), &[0], request]));
        Some(self.cache.as_ref()?.join(name))
    }

    /// Only its owner may look, because OCSP responses tell whose cards were here.
    fn store(&self, question: &Question, answer: &[u8]) -> Option<()> {
        let (folder, place) = (self.cache.as_ref()?, self.place_of(question)?);
        piv_token::create_private_folder(folder).ok()?;
        for file in folder.read_dir().ok()?.flatten() {
            let age = file
                .metadata()
                .and_then(|file| file.modified())
                .ok()?
                .elapsed();
            if age.is_ok_and(|age| age > MAX_AGE) {
                let _ = fs::remove_file(file.path());
            }
        }
        let temporary = place.with_extension(std::process::id().to_string());
        fs::write(&temporary, answer)
            .and_then(|()| fs::rename(&temporary, place))
            .ok()
    }
}

impl Network for Http {
    /// A redirection is not followed: no certificate has named its address.
    fn fetch(&self, question: &Question) -> Result<Vec<u8>, String> {
        let limits = limits_for(question);
        let mut progress = Progress::start(&format!("Asking {}", question.url));
        let agent = ureq::Agent::config_builder()
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent("pivctl")
            .timeout_global(Some(limits.time))
            .timeout_connect(Some(MAX_SILENCE))
            .timeout_per_read(Some(MAX_SILENCE))
            .build()
            .new_agent();
        let response = match &question.ocsp_request {
            Some(request) => agent
                .post(&question.url)
                .content_type("application/ocsp-request")
                .send(request),
            None => agent.get(&question.url).call(),
        };
        let response = response.map_err(describe)?;
        if response.status() != 200 {
            return Err(format!("the server says {}", response.status()));
        }

        let too_large = || format!("the answer is larger than {} MiB", limits.bytes >> 20);
        if response
            .body()
            .content_length()
            .is_some_and(|len| len > limits.bytes)
        {
            return Err(too_large());
        }
        let (mut body, mut answer) = (response.into_body().into_reader(), Vec::new());
        while (&mut body)
            .take(1 << 18)
            .read_to_end(&mut answer)
            .map_err(|cause| describe(cause.into()))?
            > 0
        {
            if answer.len() as u64 > limits.bytes {
                return Err(too_large());
            }
            progress.show(&format!("{:.1} MB", answer.len() as f64 / 1e6));
        }
        Ok(answer)
    }

    fn kept(&self, question: &Question) -> Option<Vec<u8>> {
        let place = self.place_of(question)?;
        let fits = place
            .metadata()
            .is_ok_and(|file| file.is_file() && file.len() <= limits_for(question).bytes);
        fits.then(|| fs::read(place).ok()).flatten()
    }

    fn keep(&self, question: &Question, answer: &[u8]) {
        self.store(question, answer);
    }
}

fn limits_for(question: &Question) -> Limits {
    question.ocsp_request.as_ref().map_or(FOR_CRL, |_| FOR_OCSP)
}

fn describe(error: ureq::Error) -> String {
    match error {
        ureq::Error::Timeout(_) => "the server did not answer in time".into(),
        ureq::Error::HostNotFound => "there is no such host".into(),
        ureq::Error::BadUri(_) | ureq::Error::Http(_) => "the address is malformed".into(),
        ureq::Error::Io(cause) => format!("the connection failed: {cause}"),
        _ => "the server's answer is not HTTP".into(),
    }
}
