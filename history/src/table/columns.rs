//! The columns of each table, in the order of its files.
//!
//! Each is declared once, which gives both the schema and a `Row` struct with a field for each column. A row is thus
//! filled by name, and one that lacks a column does not compile.

use arrow_array::ArrayRef;

use super::builders::{Bytes, ColumnBuilder, Integer, Label, Number, Prose, Time};
use super::{Columns, Type};

/// A column has the name of its field, unless another is given with `as`.
macro_rules! column_name {
    ($field:ident) => {
        stringify!($field)
    };
    ($field:ident as $name:literal) => {
        $name
    };
}

/// Declares a module with a table's columns, its `Row` and its `Builder`.
///
/// Columns in square brackets repeat those of `runs`. A segment does not store them and a `Row` has no field for them;
/// they are filled in through the column `run` when the rows are read or sealed.
macro_rules! table {
    ($table:ident {
        $($([$($repeated:ident: $repeated_type:ident),+],)? $field:ident $(as $name:literal)?: $type:ident,)+
    }) => {
        pub(crate) mod $table {
            use super::*;

            pub(crate) const DECLARED: Columns = &[$(
                $($((stringify!($repeated), Type::$repeated_type),)+)?
                (column_name!($field $(as $name)?), Type::$type),
            )+];

            pub(crate) const STORED: Columns = &[$((column_name!($field $(as $name)?), Type::$type),)+];

            pub(crate) struct Row<'a> {
                $(pub(crate) $field: <$type as ColumnBuilder>::Value<'a>,)+
            }

            pub(crate) struct Builder {
                $($field: $type,)+
            }

            impl Default for Builder {
                fn default() -> Self {
                    Self { $($field: $type::default(),)+ }
                }
            }

            impl Builder {
                pub(crate) fn push(&mut self, row: Row<'_>) {
                    $(self.$field.push(row.$field);)+
                }

                /// The arrays are in the order of the table's stored schema.
                pub(crate) fn into_arrays(self) -> Vec<ArrayRef> {
                    vec![$(self.$field.into_array(),)+]
                }
            }
        }
    };
}

table! {
    results {
        run: Integer,
        [
            run_id: Label, revision: Integer, time: Time, lab: Label, instrument: Label, method: Label,
            kind: Label, sample: Label, material: Label
        ],
        component: Label,
        value: Number,
        reported: Label,
        unit: Label,
        [status: Label, study: Label],
        final_reported as "final": Label,
        final_value: Number,
        mg_m3: Number,
        recovery_percent: Number,
    }
}

table! {
    runs {
        run_id: Label,
        revision: Integer,
        time: Time,
        lab: Label,
        instrument: Label,
        method: Label,
        kind: Label,
        sample: Label,
        material: Label,
        status: Label,
        study: Label,
        stream: Label,
        operator: Label,
        method_version: Label,
        method_hash: Label,
        calibration: Label,
        raw_total: Number,
        gross_mj_m3: Number,
        net_mj_m3: Number,
        wobbe_mj_m3: Number,
        net_wobbe_mj_m3: Number,
        gross_kj_mol: Number,
        gross_mj_kg: Number,
        density_kg_m3: Number,
        relative_density: Number,
        compression_factor: Number,
        molar_mass: Number,
        combustion_c: Number,
        metering_c: Number,
        pressure_kpa: Number,
        sent_by: Label,
        corrected_by: Label,
        correction: Label,
        digest: Prose,
        raw: Prose,
        details: Label,
    }
}

table! {
    peaks {
        run: Integer,
        [run_id: Label, revision: Integer, time: Time, lab: Label, instrument: Label, method: Label],
        peak: Integer,
        component: Label,
        channel: Label,
        rt: Number,
        area: Number,
        height: Number,
        width: Number,
    }
}

table! {
    findings {
        run_id: Label,
        revision: Integer,
        time: Time,
        lab: Label,
        instrument: Label,
        method: Label,
        id: Prose,
        material: Label,
        code: Label,
        severity: Label,
        component: Label,
        clause: Label,
        message: Prose,
        withdraws: Label,
    }
}

table! {
    alarms {
        run_id: Label,
        revision: Integer,
        time: Time,
        lab: Label,
        instrument: Label,
        method: Label,
        id: Label,
        material: Label,
        alarm: Label,
        severity: Label,
        state: Label,
        opened: Time,
        cause: Label,
        message: Prose,
        resolution: Prose,
        record: Prose,
    }
}

table! {
    rejected {
        id: Prose,
        time: Time,
        topic: Label,
        partition: Integer,
        offset: Integer,
        key: Label,
        reason: Label,
        message: Prose,
        payload: Bytes,
    }
}

table! {
    calibrations {
        run_id: Label,
        revision: Integer,
        time: Time,
        lab: Label,
        instrument: Label,
        method: Label,
        record: Prose,
    }
}

table! {
    methods {
        method: Label,
        method_version: Label,
        method_hash: Label,
        text: Prose,
    }
}
