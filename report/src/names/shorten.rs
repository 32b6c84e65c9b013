//! Shortens C++ and Rust names from the inside, so that the method's own name survives.

/// A character, with the number of brackets that enclose it. Brackets do not enclose themselves.
type Nested = (char, usize);

fn nested(name: &str) -> Vec<Nested> {
    let (mut depth, mut letters, mut literal_until) = (0usize, Vec::new(), 0);
    for (at, letter) in name.char_indices() {
        let rest = &name[at..];
        if name[..at].ends_with("operator") {
            let signs = rest.find(|sign| !"<>=-".contains(sign)).unwrap_or(rest.len());
            literal_until = at + if rest.starts_with("()") { 2 } else { signs };
        } else if let Some(word) =
            ["->", "(anonymous namespace)"].iter().find(|it| rest.starts_with(**it))
        {
            literal_until = at + word.len();
        }
        let is_bracket = |of: &str| at >= literal_until && of.contains(letter);
        depth = depth.saturating_sub(is_bracket(">)").into());
        letters.push((letter, depth));
        depth += usize::from(is_bracket("<("));
    }
    letters
}

/// With `…` for all that lies within more than `depth` brackets.
fn folded(letters: &[Nested], depth: usize) -> String {
    let stretches = letters.chunk_by(|a, b| (a.1 > depth) == (b.1 > depth));
    let shown = |stretch: &[Nested]| match stretch[0].1 > depth {
        true => "…".into(),
        false => stretch.iter().map(|it| it.0).collect::<String>(),
    };
    stretches.map(shown).collect()
}

/// `Type::method` for Rust's `<Type as Trait>::method`.
fn without_trait(name: &str) -> String {
    let letters = nested(name);
    let end = letters.iter().skip(1).position(|it| it.1 == 0).map(|inside| inside + 1);
    let Some(end) = end.filter(|_| name.starts_with('<')) else { return name.into() };
    let is_as = |four: &[Nested]| four.iter().copied().eq(" as ".chars().map(|it| (it, 1)));
    let type_end = letters[..end].windows(4).position(is_as).unwrap_or(end);
    letters[1..type_end].iter().chain(&letters[end + 1..]).map(|it| it.0).collect()
}

/// The qualified name alone, with its template arguments and parameters folded away.
fn outline(name: &str) -> String {
    let name = folded(&nested(&without_trait(name)), 0).replace("(anonymous namespace)::", "");
    // A template's name starts with the type that it returns.
    let before_parameters = name.find("operator").or(name.find('(')).unwrap_or(0);
    let start = name[..before_parameters].rfind(' ').map_or(0, |space| space + 1);
    name[start..].into()
}

/// A function's namespaces and classes, and last its own name, without arguments of any kind.
pub(crate) fn segments(name: &str) -> Vec<String> {
    let bare = |segment: &str| match segment.starts_with("operator") {
        true => segment.split("(…").next().unwrap_or_default().to_owned(),
        false => segment.split(['<', '(', '[']).next().unwrap_or_default().to_owned(),
    };
    outline(name).split("::").map(bare).filter(|segment| !segment.is_empty()).collect()
}

/// `name` in at most `most` characters. A C++ or Rust name loses its innermost template arguments
/// first, then its parameters and its namespaces, and the method's name last.
pub fn shorten(name: &str, most: usize) -> String {
    let fits = |name: &String| name.chars().count() <= most;
    let letters = nested(name);
    if letters.len() <= most {
        return name.into();
    }
    // Few names have anything to read so far in.
    let deepest = letters.iter().map(|it| it.1).max().unwrap_or(0).min(8);
    let least = usize::from(name.starts_with('<'));
    let by_depth = (least..deepest).rev().map(|depth| folded(&letters, depth));
    let outline = outline(name);
    let by_scope = outline.match_indices("::").map(|(at, _)| format!("…{}", &outline[at..]));
    let found = by_depth.chain([outline.clone()]).chain(by_scope).find(fits);
    found.unwrap_or_else(|| {
        let last: Vec<char> = outline.rsplit("::").next().unwrap_or_default().chars().collect();
        if last.len() <= most {
            return last.into_iter().collect();
        }
        let (head, tail) = (most / 2, most.saturating_sub(1) / 2);
        let ends = last[..head].iter().chain(&['…']).chain(&last[last.len() - tail..]);
        ends.take(most).collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAP: &str = "std::__detail::_Map_base<unsigned long, std::pair<unsigned long const, \
        Order>, true>::operator[](unsigned long&&)";
    const TRAIT: &str = "<alloc::vec::Vec<T,A> as core::ops::drop::Drop>::drop";

    #[test]
    fn the_inside_goes_first_and_the_method_last() {
        for (name, most, short) in [
            (
                MAP,
                100,
                "std::__detail::_Map_base<unsigned long, std::pair<…>, true>::operator[](unsigned long&&)",
            ),
            (MAP, 50, "std::__detail::_Map_base<…>::operator[](…)"),
            (MAP, 31, "…::_Map_base<…>::operator[](…)"),
            (MAP, 16, "…::operator[](…)"),
            (TRAIT, 30, "alloc::vec::Vec<…>::drop"),
            ("void store::audit<4096>(long)", 20, "store::audit<…>(…)"),
            ("Key<int>::operator<(Key<int> const&) const", 30, "Key<…>::operator<(…) const"),
            ("a_very_long_function_name", 11, "a_ver…_name"),
        ] {
            assert_eq!(shorten(name, most), short);
        }
        assert_eq!(segments(TRAIT), ["alloc", "vec", "Vec", "drop"]);
        assert_eq!(segments("operator new(unsigned long)"), ["operator new"]);
    }

    #[test]
    fn any_text_is_made_to_fit() {
        let parts = ["<", ">", "(", ")", "::", " as ", " ", "operator", "é", "name", "->"];
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..20_000 {
            let name: String = (0..random.usize(..12)).map(|_| parts[random.usize(..11)]).collect();
            let most = random.usize(..20);
            assert!(shorten(&name, most).chars().count() <= most, "{name} in {most}");
        }
    }
}
