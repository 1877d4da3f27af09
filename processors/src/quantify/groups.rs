//! Groups by carbon number (ASTM D6968, 3.1.1): what comes after n-Cx, up to and including n-C(x+1), is Cx–C(x+1).

use assayline_schemas::Text;
use assayline_schemas::component::CARBON_MASS;
use assayline_schemas::method::Component;
use smol_str::format_smolstr;

#[derive(Debug, Clone, Copy)]
pub(super) struct Group {
    /// The carbon number x of the n-alkane before the group. It is also the L of the group (10.1).
    pub(super) after: u16,
    up_to: Option<u16>,
}

impl Group {
    /// `alkanes` are the n-alkanes' times and carbon numbers, by time.
    pub(super) fn at(rt: Option<f64>, alkanes: &[(f64, u16)]) -> Option<Self> {
        let next = alkanes.partition_point(|(time, _)| Some(*time) < rt);
        let (_, after) = alkanes[next.checked_sub(1)?];
        Some(Self { after, up_to: alkanes.get(next).map(|(_, carbon)| *carbon) })
    }

    /// `None` for an aromatic, which is reported alone, and for anything but a hydrocarbon.
    pub(super) fn of_compound(compound: &Component, rt: Option<f64>, alkanes: &[(f64, u16)]) -> Option<Self> {
        let formula = compound.formula?;
        let mass_of_rest = formula.molar_mass - CARBON_MASS * f64::from(formula.carbon);
        let is_hydrocarbon = mass_of_rest < 1.1 * f64::from(formula.hydrogen);
        if !is_hydrocarbon || formula.hydrogen < 2 * formula.carbon {
            return None;
        }
        if !compound.rules.n_alkane
            && let Some(group) = Self::at(rt, alkanes).filter(|group| group.is_one_step())
        {
            return Some(group);
        }
        // A chain boils at or below its n-alkane, and a ring above it.
        let is_chain = formula.hydrogen > 2 * formula.carbon;
        let after = if is_chain { formula.carbon.checked_sub(1)? } else { formula.carbon };
        Some(Self { after, up_to: Some(after + 1) })
    }

    fn is_one_step(self) -> bool {
        self.up_to == Some(self.after + 1)
    }

    pub(super) fn id(self) -> Text {
        match self.up_to {
            Some(up_to) => format_smolstr!("c{}-c{up_to}", self.after),
            None => format_smolstr!("c{}-plus", self.after),
        }
    }
}
