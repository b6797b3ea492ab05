//! Three-valued logic over a whole table.

/// A SQL truth value; `None` is NULL.
pub(crate) type Truth = Option<bool>;

/// Something for each of the three truth values of a condition.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ByTruth<T> {
    pub matching: T,
    pub failing: T,
    pub null: T,
}

impl<T: Copy> ByTruth<T> {
    pub(crate) fn from_fn(mut value: impl FnMut(Truth) -> T) -> Self {
        Self { matching: value(Some(true)), failing: value(Some(false)), null: value(None) }
    }

    pub(crate) fn get(mut self, truth: Truth) -> T {
        *self.get_mut(truth)
    }

    pub(crate) fn get_mut(&mut self, truth: Truth) -> &mut T {
        match truth {
            Some(true) => &mut self.matching,
            Some(false) => &mut self.failing,
            None => &mut self.null,
        }
    }

    pub(crate) fn map<U: Copy>(self, mut change: impl FnMut(T) -> U) -> ByTruth<U> {
        ByTruth::from_fn(|truth| change(self.get(truth)))
    }
}

pub(crate) const TRUTHS: [Truth; 3] = [Some(true), Some(false), None];

/// What an operator such as `NOT` or `IS NULL` makes of each truth value.
pub(crate) type Mapping = ByTruth<Truth>;

pub(crate) const IDENTITY: Mapping = Mapping { matching: Some(true), failing: Some(false), null: None };
pub(crate) const NOT: Mapping = Mapping { matching: Some(false), failing: Some(true), null: None };

/// The mapping of `IS TRUE`, `IS FALSE` or `IS NULL`.
pub(crate) fn is(wanted: Truth) -> Mapping {
    Mapping::from_fn(|truth| Some(truth == wanted))
}

/// The mapping that changes only NULL.
pub(crate) fn null_as(truth: Truth) -> Mapping {
    Mapping { null: truth, ..IDENTITY }
}

pub(crate) fn and(left: Truth, right: Truth) -> Truth {
    if left == Some(false) || right == Some(false) { Some(false) } else { left.and(right) }
}

/// The fractions of a table for which a condition is true, false and NULL. They add up to 1.
pub(crate) type Selectivity = ByTruth<f64>;

impl Selectivity {
    pub(crate) fn constant(truth: Truth) -> Self {
        Self::from_fn(|other| f64::from(other == truth))
    }

    /// `matching` prevails if the two exceed the table.
    pub(crate) fn new(matching: f64, null: f64) -> Self {
        let matching = matching.clamp(0.0, 1.0);
        let null = null.clamp(0.0, 1.0 - matching);
        Self { matching, failing: 1.0 - matching - null, null }
    }

    /// The same proportions, adding up to 1. Without any weight, the condition is always false.
    pub(crate) fn normalized(self) -> Self {
        let total = self.matching + self.failing + self.null;
        if total > 0.0 { self.map(|weight| weight / total) } else { Self::constant(Some(false)) }
    }

    /// For a condition that holds for `matching` of a column's values, and is NULL for its NULLs.
    pub(crate) fn of_column(matching: f64, nulls: f64) -> Self {
        let (matching, null) = (matching.clamp(0.0, 1.0), nulls.clamp(0.0, 1.0));
        Self { matching: matching * (1.0 - null), failing: (1.0 - matching) * (1.0 - null), null }
    }

    /// The matching fraction of the rows for which the condition is not NULL, if there are any.
    pub(crate) fn among_values(self) -> Option<f64> {
        Some(self.matching + self.failing).filter(|&known| known > 0.0).map(|known| self.matching / known)
    }

    pub(crate) fn apply(self, mapping: Mapping) -> Self {
        let mut mapped = Self::default();
        TRUTHS.into_iter().for_each(|truth| *mapped.get_mut(mapping.get(truth)) += self.get(truth));
        mapped
    }

    /// AND of independent conditions.
    pub(crate) fn and(self, other: Self) -> Self {
        let null = self.null * (other.matching + other.null) + self.matching * other.null;
        Self::new(self.matching * other.matching, null)
    }

    /// That of a table in which the fraction `weight` of the rows follows `other` instead.
    pub(crate) fn mixed(self, other: Self, weight: f64) -> Self {
        Self::from_fn(|truth| self.get(truth) * (1.0 - weight) + other.get(truth) * weight)
    }
}
