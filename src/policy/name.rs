//! Policies as text.

use std::error::Error;
use std::fmt;
use std::str::FromStr;

use super::Policy;

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.names()[0])
    }
}

impl FromStr for Policy {
    type Err = ParsePolicyError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_named =
            |policy: &Self| policy.names().iter().any(|name| name.eq_ignore_ascii_case(text));
        Self::ALL.iter().copied().find(is_named).ok_or_else(|| ParsePolicyError(text.to_owned()))
    }
}

/// The text names no [`Policy`]. The message lists the names that exist.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParsePolicyError(String);

impl fmt::Display for ParsePolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = Policy::ALL.iter().flat_map(|policy| policy.names()).copied().collect();
        write!(f, "unknown policy {:?}; expected one of {}", self.0, names.join(", "))
    }
}

impl Error for ParsePolicyError {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_policy_parses_from_what_it_prints() {
        for &policy in Policy::ALL {
            assert_eq!(policy.to_string().parse(), Ok(policy));
            assert_eq!(policy.to_string().to_uppercase().parse(), Ok(policy));
        }
    }

    #[test]
    fn an_unknown_name_is_quoted_beside_the_known_ones() {
        let message = "l\x1bfu".parse::<Policy>().unwrap_err().to_string();
        assert!(
            message.starts_with(r#"unknown policy "l\u{1b}fu"; expected one of adaptive, lru"#)
        );
    }
}
