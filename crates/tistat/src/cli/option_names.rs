//! Turns the options that library messages name into the command's flags.
//!
//! The library writes ``option `top_n` `` or, with a value, ``option `top_n` = 5``.

const MARK: &str = "option `";

/// The options whose flag is not their name with hyphens.
const IRREGULAR: [(&str, &str); 6] = [
    ("DynamicSampling::level", "dynamic-sampling"),
    ("DynamicSampling::rows", "sample-rows"),
    ("DynamicSampling::time", "sample-time"),
    ("top_n", "topn"),
    ("partitions", "partition"),
    ("indexes", "index"),
];

/// `message` with a flag in place of each option.
pub(super) fn as_flags(message: &str) -> String {
    let mut converted = String::with_capacity(message.len());
    let message = message.replace("option `header` = false", "--no-header");
    let mut rest = message.as_str();
    while let Some((before, after)) = rest.split_once(MARK) {
        converted += before;
        rest = match after.split_once('`').filter(|(name, _)| is_option_name(name)) {
            Some((name, after)) => {
                converted += &flag(name);
                after.strip_prefix(" =").filter(|value| value.starts_with(' ')).unwrap_or(after)
            }
            None => {
                converted += MARK;
                after
            }
        };
    }
    converted + rest
}

fn is_option_name(name: &str) -> bool {
    let is_plain = !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    is_plain || IRREGULAR.iter().any(|(irregular, _)| *irregular == name)
}

fn flag(option: &str) -> String {
    let irregular = IRREGULAR.iter().find(|(name, _)| *name == option);
    format!("--{}", irregular.map_or(option, |(_, flag)| flag).replace('_', "-"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_become_flags_and_other_text_stays() {
        assert_eq!(as_flags("give option `top_n` or option `sample_rate`"), "give --topn or --sample-rate");
        assert_eq!(as_flags("try option `delimiter` = ';'"), "try --delimiter ';'");
        assert_eq!(as_flags("pass option `header` = false"), "pass --no-header");
        assert_eq!(as_flags("no option `A b`, nor option `"), "no option `A b`, nor option `");
    }
}
