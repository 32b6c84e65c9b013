//! Tests that every policy in the registry must pass.

mod known_answers;
pub(super) mod machine;
mod naive;
mod properties;
mod registry;
mod scripts;

use super::PolicySpec;

fn spec(text: &str) -> PolicySpec {
    text.parse().unwrap()
}
