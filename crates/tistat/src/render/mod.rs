//! Stored statistics as people read them: text, the shapes of JSON output, chart axes and HTML.

pub(crate) mod axis;
pub(crate) mod description;
pub(crate) mod html;
pub(crate) mod text;
