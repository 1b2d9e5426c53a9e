//! Subjects and patterns. They match as on NATS, but dead letters are in a tree of their own.

const DEAD: &str = "dead.";
const LONGEST: usize = 200;

fn is_name(name: &str) -> bool {
    !name.is_empty()
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

pub(super) fn check_subject(subject: &str) -> Result<(), String> {
    if subject.len() > LONGEST || !subject.split('.').all(is_name) {
        return Err(format!(
            "{subject:.60?} is not a subject: write up to {LONGEST} ASCII letters, digits, `-` and \
             `_`, with single dots between names"
        ));
    }
    match dead(subject) {
        Some(_) => Ok(()),
        None => Err(format!("only the host publishes below `{DEAD}`")),
    }
}

pub(super) fn is_pattern(pattern: &str) -> bool {
    let names = pattern.strip_suffix(".>").unwrap_or(pattern);
    pattern == ">"
        || pattern.len() <= LONGEST && names.split('.').all(|name| name == "*" || is_name(name))
}

/// Where a message goes after its last attempt, unless it is there already.
pub(super) fn dead(subject: &str) -> Option<String> {
    (!subject.starts_with(DEAD)).then(|| format!("{DEAD}{subject}"))
}

/// A subject or a pattern as it is below the tenant's prefix on NATS.
pub(super) fn on_nats(subject: &str) -> String {
    if subject.starts_with(DEAD) { subject.to_owned() } else { format!("messages.{subject}") }
}

pub(super) fn from_nats(subject: &str) -> &str {
    subject.strip_prefix("messages.").unwrap_or(subject)
}

pub(super) fn matches(pattern: &str, subject: &str) -> bool {
    let (pattern, subject) = (on_nats(pattern), on_nats(subject));
    let mut names = subject.split('.');
    for wanted in pattern.split('.') {
        match (wanted, names.next()) {
            (">", Some(_)) => return true,
            (_, Some(name)) if wanted == "*" || wanted == name => {}
            _ => return false,
        }
    }
    names.next().is_none()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_made_from_a_subject_matches_it_but_not_its_dead_letter_or_a_shorter_one() {
        let mut random = fastrand::Rng::with_seed(8);
        for _ in 0..2000 {
            let names = Vec::from_iter(
                (0..random.u8(1..5)).map(|_| ["a", "B-2", "messages"][random.usize(..3)]),
            );
            let mut pattern =
                Vec::from_iter(names.iter().map(|name| if random.bool() { *name } else { "*" }));
            if random.bool() {
                pattern.truncate(random.usize(..names.len()));
                pattern.push(">");
            }
            let (shorter, subject, pattern) =
                (names[..pattern.len() - 1].join("."), names.join("."), pattern.join("."));
            assert!(check_subject(&subject).is_ok() && is_pattern(&pattern), "{subject} {pattern}");
            let dead_letter = dead(&subject).unwrap();
            assert!(
                matches(&pattern, &subject) && matches(&format!("dead.{pattern}"), &dead_letter)
            );
            assert!(
                !matches(&pattern, &dead_letter)
                    && (shorter.is_empty() || !matches(&pattern, &shorter))
            );
            assert_eq!(from_nats(&on_nats(&subject)), subject);
        }
    }

    #[test]
    fn what_could_change_the_meaning_of_a_subject_is_refused() {
        for subject in
            ["", "a.", ".a", "a..b", "a b", "a\r\nb", "*", "a.>", "é", "dead.a", &"a".repeat(201)]
        {
            assert!(check_subject(subject).is_err(), "{subject:?}");
        }
        assert!(["", "a.>.b", "a*", ">.>", "a b"].iter().all(|pattern| !is_pattern(pattern)));
    }
}
