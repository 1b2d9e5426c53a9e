//! Exact decimals, as far as SQLite needs help with them: their order, and rounding.

use std::cmp::Ordering;

use crate::spelling::is_decimal;

/// The number `0.DIGITS × 10^exponent`. Zero has no digits, no sign and the least exponent.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Decimal {
    is_negative: bool,
    exponent: i64,
    /// In ASCII, without zeros at either end.
    digits: Vec<u8>,
}

impl Decimal {
    pub fn parse(text: &str) -> Option<Self> {
        let text = is_decimal(text).then_some(text)?;
        let (mantissa, power) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let whole = mantissa.split('.').next()?.trim_start_matches(['+', '-']).len();
        let digits = mantissa.bytes().filter(u8::is_ascii_digit).collect();
        Some(Self::new(text.starts_with('-'), whole as i64 + power.parse::<i64>().ok()?, digits))
    }

    fn new(is_negative: bool, exponent: i64, mut digits: Vec<u8>) -> Self {
        while digits.pop_if(|digit| *digit == b'0').is_some() {}
        let zeros = digits.iter().take_while(|digit| **digit == b'0').count();
        digits.drain(..zeros);
        if digits.is_empty() {
            return Self { is_negative: false, exponent: i64::MIN, digits };
        }
        Self { is_negative, exponent: exponent - zeros as i64, digits }
    }

    /// Spells it with exactly `scale` places. A half goes away from zero, as on the servers.
    pub fn round(mut self, scale: usize) -> String {
        let kept = self.exponent.saturating_add(scale as i64);
        // From here on, the digits count units of the last place.
        let first_dropped = usize::try_from(kept).ok().and_then(|kept| self.digits.get(kept));
        let goes_up = first_dropped >= Some(&b'5');
        self.digits.resize(usize::try_from(kept).unwrap_or(0), b'0');
        if goes_up {
            let carried = self.digits.iter().rposition(|digit| *digit != b'9');
            self.digits[carried.map_or(0, |at| at + 1)..].fill(b'0');
            match carried {
                Some(at) => self.digits[at] += 1,
                None => self.digits.insert(0, b'1'),
            }
        }
        let sign = if self.is_negative && !self.digits.is_empty() { "-" } else { "" };
        let units = format!("{:0>1$}", String::from_utf8_lossy(&self.digits), scale + 1);
        let (whole, fraction) = units.split_at(units.len() - scale);
        format!("{sign}{whole}{}{fraction}", if scale == 0 { "" } else { "." })
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_size = (self.exponent, &self.digits).cmp(&(other.exponent, &other.digits));
        let by_sign = other.is_negative.cmp(&self.is_negative);
        by_sign.then(if self.is_negative { by_size.reverse() } else { by_size })
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::Decimal;

    fn spell(units: i64, scale: u32) -> String {
        let (unit, sign) = (10_i64.pow(scale), if units < 0 { "-" } else { "" });
        let fraction = format!(".{:01$}", units.abs() % unit, scale as usize);
        format!("{sign}{}{}", units.abs() / unit, if scale == 0 { "" } else { &fraction })
    }

    fn units() -> impl Strategy<Value = i64> {
        prop_oneof![-1100..1100_i64, -1_000_000_000..1_000_000_000_i64, 999_940..1_000_000_i64]
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 4096, ..ProptestConfig::default()
        })]

        #[test]
        fn rounding_agrees_with_whole_numbers(units in units(), scale in 0..=6_u32) {
            let dropped = 10_i64.pow(6 - scale);
            let expected = spell((units.abs() + dropped / 2) / dropped * units.signum(), scale);
            for text in [spell(units, 6), format!("{units}e-6")] {
                prop_assert_eq!(&Decimal::parse(&text).unwrap().round(scale as usize), &expected);
            }
        }

        #[test]
        fn the_order_is_that_of_the_numbers(a in units(), b in units(), scale in 0..=3_u32) {
            let [first, second] = [spell(a, 3), spell(b, scale)].map(|text| Decimal::parse(&text).unwrap());
            prop_assert_eq!(first.cmp(&second), a.cmp(&(b * 10_i64.pow(3 - scale))));
        }
    }
}
