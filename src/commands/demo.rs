//! `assayline demo`: the real service, fed by the simulator.

mod plant;

use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use assayline_engine::alarms;
use assayline_engine::failure::{Failure, Result};
use assayline_engine::service::Service;
use assayline_engine::storage::{LogSettings, PUBLISH_TIMEOUT, Storage, find_folder, keyed};
use assayline_history::Selection;
use assayline_ingest::log::{Outgoing, Topic};
use assayline_reports::alarm::headline;
use assayline_reports::{Sheet, row};
use assayline_schemas::run::Run;
use assayline_schemas::wording::titled;
use jiff::Timestamp;

use super::run_name::ZoneArg;
use crate::ending::Ending;
use crate::flags::{ListenArgs, ReadArgs};
use crate::output::{say, stdout};
use crate::simulator::{Fault, STEP, STEPS_A_DAY, Simulator};

const INSTRUMENTS: u32 = 6;
/// The history behind the demo: a day of health, then some hours with a fault.
const HISTORY_STEPS: u64 = STEPS_A_DAY + 60;
const FAULT_SETS_IN: u64 = STEPS_A_DAY + 20;
const PACE: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Keep the demo's data in this folder [default: a temporary one]
    #[arg(long = "data", value_name = "DIR")]
    folder: Option<PathBuf>,
    #[command(flatten)]
    zone: ZoneArg,
    #[command(flatten)]
    listen: ListenArgs,
}

pub(crate) fn run(args: Args) -> Result<Ending> {
    let temporary = tempfile::Builder::new().prefix("assayline-demo-").tempdir()?;
    let folder = args.folder.as_deref().unwrap_or(temporary.path());
    let data = folder.display().to_string();
    let is_new = claim(folder)?;
    let reading = ReadArgs { timezone: Some(args.zone.zone().0), ..ReadArgs::default() }.settings();
    let settings = move || plant::settings(reading.clone());
    let service = Service::new(settings()?, Box::new(move |_| settings()))?;
    let address = assayline_web::listen(&service, &data, &args.listen.settings())?;
    std::thread::scope(|scope| {
        let feeder = scope.spawn(|| feed(&service, is_new, address, &data).inspect_err(|_| service.stop()));
        let served = service.follow(&data, &LogSettings::default());
        service.stop();
        served.and(feeder.join().map_err(|_| Failure::failed("the simulator stopped"))?)
    })?;
    Ok(Ending::Done)
}

/// Simulated runs must never get into a real history. Says whether the folder is new.
fn claim(folder: &Path) -> Result<bool> {
    let mark = folder.join("simulated");
    let is_new = find_folder(&folder.display().to_string())?.is_none();
    if !is_new && !mark.exists() {
        return Err(Failure::Failed(format!(
            "{} holds real data; give the demo a folder of its own",
            folder.display()
        )));
    }
    std::fs::create_dir_all(folder)
        .and_then(|()| std::fs::write(&mark, ""))
        .map_err(|error| Failure::file(folder, error))?;
    Ok(is_new)
}

fn as_message(run: &Run) -> Result<Outgoing> {
    Ok(keyed(Topic::Runs, &run.lab, &run.instrument, serde_json::to_vec(run)?))
}

fn feed(service: &Service, is_new: bool, address: SocketAddr, data: &str) -> Result<()> {
    let wait_until = |is_done: &dyn Fn() -> bool| {
        while !is_done() && !service.is_stopping() {
            std::thread::sleep(POLL_INTERVAL);
        }
        !service.is_stopping()
    };
    wait_until(&|| service.health.hindrance().is_none());
    let Some(storage) = service.storage.get() else { return Ok(()) };
    let simulator = Simulator { seed: 13_610, fault: Some((Fault::Instrument, FAULT_SETS_IN)) };
    let message = |instrument, step, time, is_history| {
        as_message(&simulator.run_with_streams(instrument, step, time, is_history))
    };
    plant::enter_cylinders(&storage.folder.store, &service.settings())?;
    let now = || Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default();
    let mut publisher = storage.log.publisher()?;
    if is_new {
        let start = now() - STEP * HISTORY_STEPS as i32;
        let steps = (0..HISTORY_STEPS).flat_map(|step| (0..INSTRUMENTS).map(move |instrument| (instrument, step)));
        let history: Result<Vec<_>> =
            steps.map(|(instrument, step)| message(instrument, step, start + STEP * step as i32, true)).collect();
        let with_curves: Result<Vec<_>> = plant::runs_with_curves(start)?.iter().map(as_message).collect();
        publisher.publish(&with_curves?, PUBLISH_TIMEOUT)?;
        publisher.publish(&history?, PUBLISH_TIMEOUT)?;
    }
    let stored = || {
        let (statuses, _) = service.health.statuses();
        let simulated = statuses.iter().filter(|status| status.instrument != plant::INSTRUMENT_WITH_CURVES);
        simulated.flat_map(|status| status.runs.values()).sum::<u64>()
    };
    if wait_until(&|| stored() >= HISTORY_STEPS * u64::from(INSTRUMENTS) && !service.health.statuses().1.is_empty()) {
        print_introduction(service, storage, address, data)?;
    }
    for count in stored().. {
        let due = Instant::now() + PACE;
        if !wait_until(&|| Instant::now() >= due) {
            break;
        }
        let instruments = u64::from(INSTRUMENTS);
        publisher
            .publish(&[message((count % instruments) as u32, count / instruments, now(), false)?], PUBLISH_TIMEOUT)?;
    }
    Ok(())
}

fn print_introduction(service: &Service, storage: &Storage, address: SocketAddr, data: &str) -> Result<()> {
    let samples = Selection::default().with("kind", "sample");
    let newest = storage.folder.view(|view| view.results(&samples, INSTRUMENTS as usize))?;
    let results = newest.iter().map(|result| {
        let [methane, ethane] = ["methane", "ethane"].map(|id| result.amount(id).map(|amount| &amount.reported));
        let gross = result.properties.map(|gas| format!("{:.3}", gas.gross_mj_m3));
        row![result.time, result.lab, result.instrument, result.status.as_str(), result.usable, methane, ethane, gross]
    });
    let results = Sheet::new(
        "Newest results",
        ["time", "lab", "instrument", "status", "usable", "methane", "ethane", "gross MJ/m³"],
    )
    .with(results);
    let (ratios, alarms) = service.fleet_view(|fleet_view| {
        let worst = fleet_view.materials().filter_map(|material| {
            Some((material, material.ratios.iter().max_by(|a, b| a.ratio.total_cmp(&b.ratio))?))
        });
        let worst = worst.map(|(material, worst)| {
            row![material.material, titled(&worst.component), worst.limit.as_str(), format!("{:.2}", worst.ratio)]
        });
        let alarms =
            fleet_view.open_alarms().map(|alarm| row![alarms::owner(alarm), alarm.alarm.as_str(), headline(alarm)]);
        Ok((
            Sheet::new("Precision ratio, observed over stated", ["material", "worst component", "limit", "ratio"])
                .with(worst),
            Sheet::new("Open alarms", ["on", "alarm", "what happened"]).with(alarms),
        ))
    })?;
    let mut out = stdout();
    for sheet in [results, ratios, alarms] {
        writeln!(out, "\n{}", sheet.name)?;
        sheet.write_aligned(&mut out)?;
    }
    writeln!(out)?;
    out.flush()?;
    say("A simulated plant of three labs is running. Ctrl-C stops it. Where to look:");
    say(format_args!("  the fleet    http://{address}/"));
    say(format_args!("  the gas      http://{address}/streams"));
    say(format_args!("  its limits   http://{address}/stream?stream=export"));
    say(format_args!("  averages     http://{address}/averages"));
    say(format_args!("  against lab  http://{address}/validation"));
    say(format_args!("  availability http://{address}/availability"));
    say(format_args!("  cylinders    http://{address}/cylinders"));
    say(format_args!("  uncertainty  http://{address}/run?id=000343&instrument=gc-2"));
    say(format_args!("  curves       http://{address}/run?id=E-2"));
    say(format_args!("  studies      http://{address}/studies"));
    say(format_args!("  metrics      http://{address}/metrics"));
    say(format_args!("  a study      assayline study --data {data} --study round-robin"));
    say(format_args!(
        "  the history  assayline query --data {data} \"SELECT * FROM results WHERE NOT usable LIMIT 10\""
    ));
    Ok(())
}
