//! Sets of keys, as unions of intervals.

/// A place between keys: just before `key`, or just after it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cut {
    pub key: Vec<u8>,
    pub after: bool,
}

/// A set of non-NULL keys. Membership changes at each cut.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ranges {
    starts_inside: bool,
    cuts: Vec<Cut>,
    /// Whether a `LIKE` prefix made these.
    is_pattern: bool,
}

/// The keys between two neighbouring cuts. A missing end is unbounded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece<'a> {
    pub low: Option<&'a Cut>,
    pub high: Option<&'a Cut>,
    pub is_inside: bool,
}

impl<'a> Piece<'a> {
    /// Its key, if it has only one.
    pub(crate) fn point(self) -> Option<&'a [u8]> {
        self.low.zip(self.high).filter(|(low, high)| low.key == high.key).map(|(low, _)| &low.key[..])
    }
}

impl Ranges {
    pub(crate) fn everything(is_inside: bool) -> Self {
        Self { starts_inside: is_inside, ..Self::default() }
    }

    pub(crate) fn below(cut: Cut) -> Self {
        Self { starts_inside: true, cuts: vec![cut], is_pattern: false }
    }

    pub(crate) fn points(mut keys: Vec<Vec<u8>>) -> Self {
        keys.sort_unstable();
        keys.dedup();
        let around = |key: Vec<u8>| [Cut { key: key.clone(), after: false }, Cut { key, after: true }];
        Self { cuts: keys.into_iter().flat_map(around).collect(), ..Self::default() }
    }

    /// The keys from `start` up to, and without, `end`.
    pub(crate) fn prefix(start: Vec<u8>, end: Option<Vec<u8>>) -> Self {
        let cuts = [Some(start), end].into_iter().flatten().map(|key| Cut { key, after: false }).collect();
        Self { starts_inside: false, cuts, is_pattern: true }
    }

    pub(crate) fn complement(self) -> Self {
        Self { starts_inside: !self.starts_inside, ..self }
    }

    /// The keys in all of `sets`. One sort, however many sets there are.
    pub(crate) fn intersection(mut sets: Vec<Self>) -> Self {
        if sets.len() == 1 {
            return sets.swap_remove(0);
        }
        let mut outside = sets.iter().filter(|set| !set.starts_inside).count();
        let is_pattern = sets.iter().any(|set| set.is_pattern);
        let mut result = Self { starts_inside: outside == 0, cuts: Vec::new(), is_pattern };
        let mut changes = Vec::new();
        for set in sets {
            let leaves = [set.starts_inside, !set.starts_inside].into_iter().cycle();
            changes.extend(set.cuts.into_iter().zip(leaves));
        }
        changes.sort_unstable();
        for (cut, leaves) in changes {
            let was_inside = outside == 0;
            outside = if leaves { outside + 1 } else { outside - 1 };
            if was_inside != (outside == 0) && result.cuts.pop_if(|last| *last == cut).is_none() {
                result.cuts.push(cut);
            }
        }
        result
    }

    /// The keys between two cuts.
    pub(crate) fn between(low: Option<&Cut>, high: Option<&Cut>) -> Self {
        Self {
            starts_inside: low.is_none(),
            cuts: low.into_iter().chain(high).cloned().collect(),
            is_pattern: false,
        }
    }

    /// Whether the keys that follow `cut` are inside. Without a cut, those are the least keys.
    pub(crate) fn contains_after(&self, cut: Option<&Cut>) -> bool {
        self.starts_inside == self.cuts.partition_point(|own| Some(own) <= cut).is_multiple_of(2)
    }

    pub(crate) fn cuts(&self) -> &[Cut] {
        &self.cuts
    }

    /// Whether it is all keys or none.
    pub(crate) fn is_trivial(&self) -> bool {
        self.cuts.is_empty()
    }

    pub(crate) fn is_pattern(&self) -> bool {
        self.is_pattern
    }

    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        let passed = self.cuts.partition_point(|cut| (&cut.key[..], cut.after) <= (key, false));
        self.starts_inside == passed.is_multiple_of(2)
    }

    /// All pieces in order, inside and outside by turns.
    pub(crate) fn pieces(&self) -> impl Iterator<Item = Piece<'_>> + Clone {
        (0..=self.cuts.len()).map(|index| Piece {
            low: index.checked_sub(1).map(|previous| &self.cuts[previous]),
            high: self.cuts.get(index),
            is_inside: self.starts_inside == index.is_multiple_of(2),
        })
    }

    pub(crate) fn inside(&self) -> impl Iterator<Item = Piece<'_>> + Clone {
        self.pieces().filter(|piece| piece.is_inside)
    }

    /// Its keys, if it is made of single ones.
    pub(crate) fn as_points(&self) -> Option<Vec<&[u8]>> {
        self.inside().map(Piece::point).collect()
    }
}
