//! What a column holds, by its header in one of the languages that plants write.

use std::sync::LazyLock;

use assayline_schemas::component::fold;
use assayline_schemas::run::Kind;
use assayline_schemas::wording::quoted;
use foldhash::HashMap;

/// Declares the roles: each with its own name, then its other headers, and after a semicolon those that yield to them.
macro_rules! roles {
    ($($role:ident: $name:literal $(| $other:literal)* $(; $($weak:literal)|+)?,)+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub(super) enum Role {
            $($role,)+
        }

        const HEADERS: &[(Role, &[&str])] = &[$((Role::$role, &[$name $(, $other)* $($(, $weak)+)?]),)+];
        const WEAK_HEADERS: &[&str] = &[$($($($weak,)+)?)+];
    };
}

roles! {
    Id: "id" | "run" | "run id" | "run no" | "运行编号" | "进样编号" | "номер анализа",
    Time: "time" | "datetime" | "date time" | "date/time" | "timestamp" | "injection time" | "时间" | "进样时间" | "分析时间" | "日期时间" | "время" | "дата и время" | "дата/время";
        "date acquired" | "injected on" | "injected" | "acquired on" | "acquired" | "injection date/time" | "injection acquired date" | "inject time" | "acquisition time" | "uhrzeit" | "hora" | "heure" | "实验时间" | "检测时间",
    Date: "date" | "injection date" | "analysis date" | "日期" | "分析日期" | "дата" | "дата анализа";
        "test date" | "run date" | "date run" | "date analysed" | "date analyzed" | "date tested" | "date measured" | "measurement date" | "测定日期" | "测试日期" | "дата измерения" | "analysendatum" | "messdatum" | "date of analysis" | "检测日期" | "datum" | "fecha" | "日付" | "날짜",
    Lab: "lab" | "laboratory" | "lab id" | "lab code" | "lab no" | "lab name" | "participant" | "实验室" | "实验室编号" | "实验室名称" | "лаборатория" | "лаб";
        "laboratory code" | "laboratory id" | "laboratory no" | "laboratory name" | "laboratory number" | "lab number" | "lab #" | "participant code" | "participant id" | "participant no" | "participant number" | "participant name" | "实验室代码" | "参加实验室" | "参加者" | "检测机构" | "参加单位" | "检测单位" | "шифр лаборатории" | "номер лаборатории" | "code labo" | "code laboratoire" | "código de laboratorio" | "код лаборатории" | "участник" | "labor" | "laboratorium" | "laborcode" | "labor nr" | "teilnehmer" | "laboratorio" | "participante" | "laboratoire" | "labo" | "試験所" | "實驗室" | "실험실",
    Instrument: "instrument" | "instrument id" | "analyser" | "analyzer" | "gc" | "仪器" | "仪器编号" | "色谱仪" | "прибор" | "хроматограф";
        "gerät" | "instrumento" | "equipo" | "appareil",
    Method: "method" | "方法" | "分析方法" | "метод" | "методика";
        "methode" | "método" | "metodo" | "méthode",
    Kind: "kind" | "run type" | "sample type" | "类型" | "тип",
    Sample: "sample" | "sample id" | "sample name" | "sample no" | "样品" | "样品编号" | "样品名称" | "试样" | "проба" | "образец";
        "sample code" | "sample #" | "probenbezeichnung" | "probennummer" | "шифр пробы" | "номер пробы" | "sample number" | "specimen" | "test item" | "injection name" | "样品名" | "样品号" | "probe" | "probenname" | "proben nr" | "muestra" | "échantillon" | "echantillon" | "試料" | "樣品" | "시료",
    Material: "material" | "level" | "cylinder" | "材料" | "物料" | "水平" | "标准物质" | "материал" | "уровень";
        "material code" | "material id" | "material name" | "material no" | "control level" | "qc level" | "niveau" | "nivel" | "matériau",
    Study: "study",
    Stream: "stream" | "流路" | "поток",
    Operator: "operator" | "analyst" | "操作员" | "分析员" | "оператор";
        "technician" | "tester" | "chemist" | "operator name" | "analyst name" | "tested by" | "analysed by" | "analyzed by" | "user" | "检测人" | "检测人员" | "分析人" | "操作者" | "лаборант" | "исполнитель" | "prüfer" | "bearbeiter" | "analista" | "operador" | "opérateur" | "analyste",
    Day: "day" | "subgroup" | "天" | "день";
        "subgroup #" | "subgroup id" | "day no" | "day #" | "subgroup no" | "subgroup number" | "子组" | "подгруппа" | "día" | "dia" | "jour",
    Replicate: "replicate" | "rep" | "repeat" | "injection" | "重复" | "平行" | "повтор";
        "replicate #" | "rep #" | "replicate no" | "replicate number" | "rep no" | "determination" | "wiederholung" | "réplica" | "replica" | "repetición" | "répétition",
    Component: "component" | "analyte" | "compound" | "measurand" | "peak name" | "组分" | "成分" | "组分名称" | "化合物" | "компонент" | "вещество";
        "element" | "parameter" | "determinand" | "compound name" | "component name" | "analyte name" | "检测项目" | "分析项目" | "测定项目" | "元素" | "组份" | "组份名" | "组分名" | "峰名" | "化合物名称" | "показатель" | "элемент" | "analyt" | "komponente" | "analito" | "componente" | "elemento" | "parámetro" | "parametro" | "composant" | "élément" | "paramètre",
    Channel: "channel" | "detector" | "通道" | "检测器" | "канал" | "детектор";
        "signal name" | "signal description" | "channel name" | "detector name" | "信号",
    File: "data file" | "data file name" | "injection data file name" | "file name" | "数据文件",
    Qualifier: "qualifier" | "result qualifier" | "sign" | "prefix" | "符号" | "vorzeichen",
    Unit: "unit" | "units" | "单位" | "единица" | "единицы" | "ед. изм." | "единица измерения";
        "uom" | "unit of measure" | "unit of measurement" | "result unit" | "result units" | "计量单位" | "einheit" | "unidad" | "unidades" | "unité" | "unités" | "単位" | "單位" | "단위",
    Value: "value" | "result" | "concentration" | "conc" | "amount" | "measured" | "measured value" | "test result" | "reported value" | "检测结果" | "分析结果" | "实测值" | "измеренное значение" | "результат измерения" | "值" | "数值" | "结果" | "测定值" | "测量值" | "测定结果" | "含量" | "浓度" | "значение" | "результат" | "концентрация" | "содержание";
        "reported result" | "ergebnis" | "messwert" | "wert" | "gehalt" | "konzentration" | "resultado" | "valor" | "concentración" | "résultat" | "resultat" | "valeur" | "teneur" | "測定値" | "結果" | "測定值" | "결과" | "측정값",
    Mean: "mean" | "average" | "avg" | "平均" | "平均值" | "均值" | "mean value" | "среднее" | "среднее значение" | "хср" | "xср";
        "mittelwert" | "promedio" | "moyenne" | "平均値" | "x̄",
    Sd: "sd" | "std" | "stdev" | "std dev" | "standard deviation" | "标准差" | "标准偏差" | "ско";
        "standardabweichung" | "stabw" | "desviación estándar" | "écart type" | "стандартное отклонение",
    Count: "n" | "count" | "replicates" | "次数";
        "anzahl" | "no of results" | "number of results" | "no of replicates" | "number of replicates" | "测定次数",
    Area: "area" | "peak area" | "面积" | "峰面积" | "площадь" | "площадь пика";
        "fläche" | "área" | "aire",
    Height: "height" | "peak height" | "峰高" | "高度" | "высота" | "высота пика",
    Rt: "rt" | "retention time" | "ret time" | "保留时间" | "время удерживания";
        "reten time" | "r time" | "retentionszeit" | "tiempo de retención" | "temps de rétention",
    Width: "width" | "peak width" | "峰宽" | "ширина",
    Attenuation: "attenuation" | "衰减",
    Valley: "valley",
    Standard: "standard" | "certified" | "certified value" | "reference value" | "标准值" | "аттестованное значение",
    RawTotal: "raw_total";
        "unnormalised total" | "unnormalized total" | "unnormalised sum" | "unnormalized sum" | "total unnormalised" | "total unnormalized",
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

/// Whether a header has its role only if no better one does, as `Element` beside `Analyte`.
pub(super) fn is_weak(header: &str) -> bool {
    let word = fold(header.split(['(', '[']).next().unwrap_or_default());
    WEAK_HEADERS.iter().any(|weak| fold(weak) == word)
}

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

    /// Whether it is needed to tell whose result a row has, and of what.
    pub(super) fn is_subject(self) -> bool {
        matches!(self, Self::Lab | Self::Material | Self::Sample | Self::Component)
    }

    pub(super) fn is_numeric(self) -> bool {
        (Self::Value as usize..=Self::Dilution as usize).contains(&(self as usize))
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct RoleSet(u64);

const _: () = assert!(HEADERS.len() <= u64::BITS as usize);

impl RoleSet {
    pub(super) fn contains(self, role: Role) -> bool {
        self.0 & (1 << role as u32) != 0
    }
}

impl FromIterator<Role> for RoleSet {
    fn from_iter<I: IntoIterator<Item = Role>>(roles: I) -> Self {
        Self(roles.into_iter().fold(0, |set, role| set | (1 << role as u32)))
    }
}

/// The user's word on what a column holds: `ROLE=HEADER`.
#[derive(Debug, Clone)]
pub struct ColumnRule {
    pub(super) role: Role,
    /// The column holds the results of one lab, material, component or replicate, which its header names.
    pub(super) is_across: bool,
    pub(super) header: String,
}

/// What tells tables apart, as a rule names it in place of a header.
pub(super) const OF_FILE: &str = "@file";
pub(super) const OF_SHEET: &str = "@sheet";
pub(super) const OF_TITLE: &str = "@title";
/// Groups of results that nothing in the table names.
pub(super) const OF_GROUPS: &str = "@groups";

impl ColumnRule {
    /// The column that `@3` names, from 0.
    pub(super) fn position(&self) -> Option<usize> {
        self.header.strip_prefix('@')?.parse::<usize>().ok()?.checked_sub(1)
    }

    pub(super) fn names_header(&self) -> bool {
        self.position().is_none() && ![OF_FILE, OF_SHEET, OF_TITLE, OF_GROUPS].contains(&self.header.as_str())
    }
}

impl std::str::FromStr for ColumnRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, header) = text.split_once('=').ok_or("write it as ROLE=HEADER, such as lab=Site")?;
        let across = name.strip_suffix("-results").and_then(Role::of);
        let across = across.filter(|role| {
            matches!(role, Role::Lab | Role::Material | Role::Component | Role::Replicate | Role::Day | Role::Date)
        });
        let Some(role) = across.or_else(|| Role::of(name)) else {
            let roles: Vec<&str> = HEADERS.iter().map(|(_, names)| names[0]).collect();
            return Err(format!("{} is not a role; use one of {}", quoted(name), roles.join(", ")));
        };
        Ok(Self { role, is_across: across.is_some(), header: header.to_owned() })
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
        "空白"
        | "blk"
        | "methodblank"
        | "reagentblank"
        | "blindwert"
        | "blanco"
        | "blanc"
        | "холостая"
        | "холостаяпроба" => Ok(Kind::Blank),
        _ => Err(unknown),
    })
}
