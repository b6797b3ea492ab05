//! From equalities between tables to join keys that connect them as a tree.

pub(super) use super::tables::Member;
use super::tables::Tables;

/// A key on which some tables are joined.
pub(super) struct Variable {
    /// The tables of the inner join.
    pub members: Vec<Member>,
    /// The tables of the outer joins and subqueries on the same key.
    pub attached: Vec<Member>,
    /// The only column keys that the query's conditions allow, if they name them.
    pub points: Option<Vec<Vec<u8>>>,
}

impl Variable {
    pub(super) fn new(members: Vec<Member>) -> Self {
        Self { members, attached: Vec::new(), points: None }
    }

    pub(super) fn side_of(&self, table: usize) -> Option<usize> {
        self.members.iter().position(|member| member.table == table)
    }
}

/// The sets of members that `equalities` make equal, directly or through others.
pub(super) fn classes(equalities: Vec<[Member; 2]>, is_kept: &dyn Fn(usize) -> bool) -> Vec<Vec<Member>> {
    let mut classes: Vec<Vec<Member>> = Vec::new();
    for pair in equalities {
        let touched = classes.extract_if(.., |class| pair.iter().any(|member| class.contains(member)));
        let mut class: Vec<Member> = touched.flatten().filter(|member| !pair.contains(member)).collect();
        class.extend(pair);
        classes.push(class);
    }
    classes.iter_mut().for_each(|class| class.retain(|member| is_kept(member.table)));
    classes.retain(|class| class.len() > 1);
    classes
}

/// The variables that connect the tables of `order` without a cycle, and the equalities that are left over.
///
/// The keys with the most values go into the tree, since those are where skew and filters interact.
pub(super) fn tree(
    mut classes: Vec<Vec<Member>>,
    order: &[usize],
    tables: &Tables<'_>,
) -> (Vec<Variable>, Vec<[Member; 2]>) {
    let rank = |member: &Member| {
        (order.iter().position(|&table| table == member.table), format!("{:?}", member.key))
    };
    let sort = |classes: &mut Vec<Vec<Member>>| {
        classes.iter_mut().for_each(|class| class.sort_by_cached_key(rank));
        classes.sort_by_cached_key(|class| {
            let keys = class.iter().map(|member| tables.keys_of(member) as u64).max();
            (std::cmp::Reverse(keys), class.iter().map(rank).collect::<Vec<_>>())
        });
    };
    sort(&mut classes);
    while merge_parallel(&mut classes, tables) {
        sort(&mut classes);
    }
    let (mut variables, mut closing) = (Vec::new(), Vec::new());
    let mut component: Vec<usize> = (0..tables.query.tables.len()).collect();
    for class in classes {
        let mut members = vec![class[0].clone()];
        for member in class.into_iter().skip(1) {
            let (home, own) = (component[members[0].table], component[member.table]);
            if home == own {
                closing.push([members[0].clone(), member]);
            } else {
                component.iter_mut().filter(|other| **other == own).for_each(|other| *other = home);
                members.push(member);
            }
        }
        variables.extend((members.len() > 1).then(|| Variable::new(members)));
    }
    (variables, closing)
}

/// Tables that share two keys are joined on the pair, whose parts are rarely independent. One of them
/// stays in each of the two classes for the sake of the other tables there. Returns whether any were found.
fn merge_parallel(classes: &mut Vec<Vec<Member>>, tables: &Tables<'_>) -> bool {
    let only = |class: &[Member], table: usize| {
        let mut members = class.iter().filter(|member| member.table == table);
        members.next().filter(|_| members.next().is_none()).cloned()
    };
    let pairs =
        (0..classes.len()).flat_map(|first| (first + 1..classes.len()).map(move |second| (first, second)));
    let mut merged = pairs.map(|(first, second)| {
        let both = classes[first].iter().filter_map(|member| {
            let (own, other) = (only(&classes[first], member.table)?, only(&classes[second], member.table)?);
            Some(Member { table: member.table, key: [own.key, other.key].concat() })
        });
        ([first, second], both.collect::<Vec<_>>())
    });
    let Some((sources, composite)) = merged.find(|(_, composite)| composite.len() > 1) else { return false };
    let largest = composite.iter().map(|member| member.table).max_by_key(|&table| tables.get(table).rows);
    for source in sources {
        classes[source].retain(|member| {
            Some(member.table) == largest || composite.iter().all(|other| other.table != member.table)
        });
    }
    classes.retain(|class| class.len() > 1);
    classes.push(composite);
    true
}

/// The equalities between the two tables that have the most keys in common, as one key. The others go to `closing`.
pub(super) fn strongest_link(
    mut links: Vec<[Member; 2]>,
    closing: &mut Vec<[Member; 2]>,
    tables: &Tables<'_>,
) -> Option<[Member; 2]> {
    links.sort_by_cached_key(|pair| {
        (
            std::cmp::Reverse(tables.keys_of(&pair[0]) as u64),
            pair.each_ref().map(|member| tables.name_of(member)),
        )
    });
    links.dedup();
    let mut links = links.into_iter();
    let [mut outer, mut inner] = links.next()?;
    for [other_outer, other_inner] in links {
        if (other_outer.table, other_inner.table) == (outer.table, inner.table) {
            outer.key.extend(other_outer.key);
            inner.key.extend(other_inner.key);
        } else {
            closing.push([other_outer, other_inner]);
        }
    }
    Some([outer, inner])
}
