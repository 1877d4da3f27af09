//! What a column holds, by its header in English, Chinese or Russian.

use std::sync::LazyLock;

use assayline_schemas::component::fold;
use assayline_schemas::run::Kind;
use assayline_schemas::wording::{listed, quoted};
use foldhash::HashMap;

/// Declares the roles: each with its own name, then its other headers.
macro_rules! roles {
    ($($role:ident: $name:literal $(| $other:literal)*,)+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub(super) enum Role {
            $($role,)+
        }

        const HEADERS: &[(Role, &[&str])] = &[$((Role::$role, &[$name $(, $other)*]),)+];
    };
}

roles! {
    Id: "id" | "run" | "run id" | "run no" | "运行编号" | "进样编号" | "номер анализа",
    Time: "time" | "datetime" | "date time" | "date/time" | "timestamp" | "injection time" | "时间" | "进样时间" | "分析时间" | "日期时间" | "время" | "дата и время" | "дата/время",
    Date: "date" | "injection date" | "analysis date" | "日期" | "分析日期" | "дата" | "дата анализа",
    Lab: "lab" | "laboratory" | "lab id" | "lab code" | "lab no" | "lab name" | "participant" | "实验室" | "实验室编号" | "实验室名称" | "лаборатория" | "лаб",
    Instrument: "instrument" | "instrument id" | "analyser" | "analyzer" | "gc" | "仪器" | "仪器编号" | "色谱仪" | "прибор" | "хроматограф",
    Method: "method" | "方法" | "分析方法" | "метод" | "методика",
    Kind: "kind" | "run type" | "sample type" | "类型" | "тип",
    Sample: "sample" | "sample id" | "sample name" | "sample no" | "样品" | "样品编号" | "样品名称" | "试样" | "проба" | "образец",
    Material: "material" | "level" | "cylinder" | "材料" | "物料" | "水平" | "标准物质" | "материал" | "уровень",
    Study: "study",
    Stream: "stream" | "流路" | "поток",
    Operator: "operator" | "analyst" | "操作员" | "分析员" | "оператор",
    Day: "day" | "subgroup" | "天" | "день",
    Replicate: "replicate" | "rep" | "repeat" | "injection" | "重复" | "平行" | "повтор",
    Component: "component" | "analyte" | "compound" | "measurand" | "peak name" | "组分" | "成分" | "组分名称" | "化合物" | "компонент" | "вещество",
    Channel: "channel" | "detector" | "通道" | "检测器" | "канал" | "детектор",
    Unit: "unit" | "units" | "单位" | "единица" | "единицы" | "ед. изм." | "единица измерения",
    Value: "value" | "result" | "concentration" | "conc" | "amount" | "measured" | "measured value" | "test result" | "reported value" | "检测结果" | "分析结果" | "实测值" | "измеренное значение" | "результат измерения" | "值" | "数值" | "结果" | "测定值" | "测量值" | "测定结果" | "含量" | "浓度" | "значение" | "результат" | "концентрация" | "содержание",
    Mean: "mean" | "average" | "avg" | "平均" | "平均值" | "均值" | "mean value" | "среднее" | "среднее значение" | "хср" | "xср",
    Sd: "sd" | "std" | "stdev" | "std dev" | "standard deviation" | "标准差" | "标准偏差" | "ско",
    Count: "n" | "count" | "replicates" | "次数",
    Area: "area" | "peak area" | "面积" | "峰面积" | "площадь" | "площадь пика",
    Height: "height" | "peak height" | "峰高" | "高度" | "высота" | "высота пика",
    Rt: "rt" | "retention time" | "ret time" | "保留时间" | "время удерживания",
    Width: "width" | "peak width" | "峰宽" | "ширина",
    Attenuation: "attenuation" | "衰减",
    Valley: "valley",
    Standard: "standard" | "certified" | "certified value" | "reference value" | "标准值" | "аттестованное значение",
    RawTotal: "raw_total",
    SampleMass: "sample_mass_g" | "sample mass" | "sample weight" | "试样质量" | "样品质量" | "称样量" | "масса пробы",
    IstdMass: "istd_mass_g" | "istd mass" | "istd weight" | "内标质量",
    IstdPercent: "istd_percent",
    Pressure: "pressure_kpa" | "injection pressure" | "loop pressure" | "进样压力" | "давление ввода",
    Ambient: "ambient_kpa" | "ambient pressure" | "atmospheric pressure" | "barometric pressure" | "大气压" | "大气压力" | "атмосферное давление",
    Dilution: "dilution" | "dilution factor" | "dil factor" | "dil" | "稀释倍数" | "稀释因子" | "稀释系数" | "稀释倍率" | "разбавление" | "коэффициент разбавления" | "фактор разбавления" | "кратность разбавления",
    Sampled: "sampled" | "采样时间" | "время отбора",
    Container: "container",
    Ignore: "ignore" | "schema" | "no" | "#" | "№" | "№ п/п" | "序号" | "row" | "index" | "total" | "sum" | "合计" | "总计" | "сумма" | "итого" | "rsd" | "range",
}

static BY_HEADER: LazyLock<HashMap<String, Role>> = LazyLock::new(|| {
    HEADERS.iter().flat_map(|(role, headers)| headers.iter().map(|header| (fold(header), *role))).collect()
});

impl Role {
    pub(super) fn name(self) -> &'static str {
        HEADERS[self as usize].1[0]
    }

    pub(super) fn of(header: &str) -> Option<Self> {
        Self::of_folded(&fold(header))
    }

    pub(super) fn of_folded(header: &str) -> Option<Self> {
        BY_HEADER.get(header).copied()
    }

    /// Whether its cells are measured figures, which a wide table has for each component.
    pub(super) fn is_measured(self) -> bool {
        matches!(self, Self::Value | Self::Area | Self::Height | Self::Rt | Self::Width | Self::Standard)
    }

    /// Whether it only sums up single results, where a table has those.
    pub(super) fn is_summary(self) -> bool {
        matches!(self, Self::Mean | Self::Sd | Self::Count)
    }

    pub(super) fn is_numeric(self) -> bool {
        (Self::Value as usize..=Self::Dilution as usize).contains(&(self as usize))
    }
}

/// The user's word on what a column holds: `ROLE=HEADER`.
#[derive(Debug, Clone)]
pub struct ColumnRule {
    pub(super) role: Role,
    pub(super) header: String,
}

impl std::str::FromStr for ColumnRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (role, header) = text.split_once('=').ok_or("write it as ROLE=HEADER, such as lab=Site")?;
        let role = Role::of(role).ok_or_else(|| {
            format!("{} is not a role; use one of {}", quoted(role), listed(HEADERS.iter().map(|(_, names)| names[0])))
        })?;
        Ok(Self { role, header: header.to_owned() })
    }
}

/// A run's kind, also in the words of data systems' sample lists.
pub(super) fn kind(text: &str) -> Result<Kind, String> {
    text.parse().or_else(|unknown| match fold(text).as_str() {
        "unknown" | "unk" | "样品" | "试样" | "проба" => Ok(Kind::Sample),
        "standard" | "std" | "cal" | "calibrationstandard" | "标样" | "校准" | "градуировка" | "калибровка" => {
            Ok(Kind::Calibration)
        }
        "qc" | "controlsample" | "质控" | "质控样" | "контроль" => Ok(Kind::Control),
        "空白" | "холостая" | "холостаяпроба" => Ok(Kind::Blank),
        _ => Err(unknown),
    })
}
