//! One number per step, in as few bytes as the numbers allow.

#[derive(Clone, Debug)]
pub(in crate::oracle) enum Column {
    Same { value: u64, len: usize },
    Narrow(Vec<u32>),
    Wide(Vec<u64>),
}

impl Default for Column {
    fn default() -> Self {
        Self::Same { value: 0, len: 0 }
    }
}

impl Column {
    #[inline]
    pub fn get(&self, index: usize) -> u64 {
        match self {
            Self::Same { value, .. } => *value,
            Self::Narrow(values) => values[index].into(),
            Self::Wide(values) => values[index],
        }
    }

    #[inline]
    pub fn push(&mut self, new: u64) {
        match self {
            Self::Same { value, len } if *value == new || *len == 0 => {
                (*value, *len) = (new, *len + 1);
            }
            _ => self.push_varying(new),
        }
    }

    #[inline]
    pub fn extend(&mut self, new: impl ExactSizeIterator<Item = u64> + Clone) {
        match self {
            Self::Same { value, len } if new.clone().all(|new| new == *value) => *len += new.len(),
            _ => new.for_each(|new| self.push(new)),
        }
    }

    fn push_varying(&mut self, new: u64) {
        match self {
            Self::Narrow(values) if new <= u32::MAX.into() => values.push(new as u32),
            Self::Wide(values) => values.push(new),
            _ => {
                self.widen();
                self.push_varying(new);
            }
        }
    }

    pub fn set(&mut self, index: usize, new: u64) {
        match self {
            Self::Same { value, .. } if *value == new => {}
            Self::Narrow(values) if new <= u32::MAX.into() => values[index] = new as u32,
            Self::Wide(values) => values[index] = new,
            _ => {
                self.widen();
                self.set(index, new);
            }
        }
    }

    #[cold]
    fn widen(&mut self) {
        *self = match self {
            Self::Same { value, len } => match u32::try_from(*value) {
                Ok(narrow) => Self::Narrow(vec![narrow; *len]),
                Err(_) => Self::Wide(vec![*value; *len]),
            },
            Self::Narrow(values) => Self::Wide(values.iter().map(|&value| value.into()).collect()),
            Self::Wide(_) => return,
        };
    }

    /// Gives back spare room, and all of it if every value turns out to be the same.
    pub fn shrink(&mut self) {
        match self {
            Self::Same { .. } => return,
            Self::Narrow(values) => values.shrink_to_fit(),
            Self::Wide(values) => values.shrink_to_fit(),
        }
        let len = self.len();
        let value = self.get(0);
        if (1..len).all(|index| self.get(index) == value) {
            *self = Self::Same { value, len };
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Same { len, .. } => *len,
            Self::Narrow(values) => values.len(),
            Self::Wide(values) => values.len(),
        }
    }

    #[cfg(feature = "formats")]
    pub fn bytes(&self) -> usize {
        match self {
            Self::Same { .. } => 0,
            Self::Narrow(values) => size_of_val(&values[..]),
            Self::Wide(values) => size_of_val(&values[..]),
        }
    }

    pub fn constant(&self) -> Option<u64> {
        match self {
            Self::Same { value, .. } => Some(*value),
            _ => None,
        }
    }
}

impl FromIterator<u64> for Column {
    fn from_iter<I: IntoIterator<Item = u64>>(values: I) -> Self {
        let mut column = Self::default();
        values.into_iter().for_each(|value| column.push(value));
        column
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn widens_without_losing_values_and_shrinks_back() {
        let values = [7, 7, 8, u64::MAX, 0];
        let mut column: Column = values.into_iter().collect();
        assert_eq!([0, 1, 2, 3, 4].map(|index| column.get(index)), values);
        (2..5).for_each(|index| column.set(index, 7));
        column.shrink();
        assert_eq!(column.constant(), Some(7));
    }
}
