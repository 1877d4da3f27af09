//! Every key and enum variant name that this crate puts into stored state. A data folder that holds one of them can
//! no longer be read if it changes, so these lists may only grow.

use serde::de::value::Error;
use serde::de::{Error as _, Visitor};
use serde::{Deserialize, Deserializer};

use crate::agreement::Scope;
use crate::amendment::Change;
use crate::calibration::CurveFault;
use crate::checks::Level;
use crate::instrument::Section;
use crate::labels::{Field, Label};
use crate::{Fleet, Material};

/// A deserializer that reads nothing, and only notes which variant names an enum asks it for.
struct VariantNames<'a>(&'a mut &'static [&'static str]);

impl<'de> Deserializer<'de> for VariantNames<'_> {
    type Error = Error;

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        variants: &'static [&'static str],
        _visitor: V,
    ) -> Result<V::Value, Error> {
        *self.0 = variants;
        Err(Error::custom("only the names are wanted"))
    }

    fn deserialize_any<V: Visitor<'de>>(self, _visitor: V) -> Result<V::Value, Error> {
        Err(Error::custom("not an enum"))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}

fn variant_names<'de, T: Deserialize<'de>>() -> &'static [&'static str] {
    let mut names: &[&str] = &[];
    assert!(T::deserialize(VariantNames(&mut names)).is_err());
    names
}

#[test]
fn variants_keep_their_stored_names() {
    let sections = ["Activity", "Calibrations", "Replicates", "Linearity", "Controls", "Factors", "Doubts"];
    assert_eq!(Section::NAMES, sections);
    assert_eq!(variant_names::<Section<'_>>(), sections);
    assert_eq!(variant_names::<Field>(), ["Lab", "Instrument", "Material", "Stream"]);
    assert_eq!(variant_names::<Scope>(), ["Labs", "Instruments"]);
    assert_eq!(variant_names::<Level>(), ["At", "Below"]);
    assert_eq!(variant_names::<Change>(), ["MarkCalibrated", "MarkSamples", "MarkRun", "Withdraw"]);
    let faults =
        ["TooFewStandards", "NoCertifiedUncertainty", "NoRepeatability", "Undetermined", "PoorFit", "NotRising"];
    assert_eq!(variant_names::<CurveFault>(), faults);
    assert_eq!(
        variant_names::<assayline_stats::curve::Function>(),
        ["Linear", "Quadratic", "Cubic", "Power", "Exponential"]
    );
}

#[test]
fn the_sections_of_an_instrument_keep_their_keys() {
    let keys: Vec<_> = Fleet::keys(&("north".into(), "gc-1".into())).collect();
    let stored_keys = [
        "bd0a05ed287efd2fdc01",
        "fb5c14fdc62a89d568aa",
        "33e0c4bae105f3c37e22",
        "1776fe0e134cfdda102e",
        "490f95f906ffd48c250d",
        "80e6a22881644ac3aed0",
        "4f8da36b5042e5ca4962",
        "4bec8e0609517bb713d4",
        "5647afc2779be6b3d807",
        "1daec69976702de76de5",
    ];
    assert_eq!(keys, stored_keys);
}

#[test]
fn materials_and_pages_of_labels_keep_their_keys() {
    assert_eq!(Material::key_of("CTRL-1", "natural-gas"), "53ce0bc9eb3ad961b102");
    let page = Label { field: Field::Lab, text: "north".into() }.page_name();
    assert_eq!(page, "labels-cd");
    assert_eq!(Material::key_of(&page, ""), "11361b24028a2c1b4d02");
}
