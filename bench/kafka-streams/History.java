import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import org.apache.parquet.hadoop.ParquetWriter;
import org.apache.parquet.io.api.Binary;

/**
 * The tables runs, results and peaks, with the columns of bench/peers.py. The files are no part of
 * Kafka's transactions, so a crash could lose or repeat their rows.
 */
final class History {
  private static final int RUNS_A_FILE = 32_768;
  private static final String LABELS =
      """
      required binary id (STRING);
      required int64 time (TIMESTAMP(MICROS, true));
      required binary lab (STRING);
      required binary instrument (STRING);
      required binary method (STRING);
      required binary kind (STRING);
      optional binary sample (STRING);
      optional binary material (STRING);
      optional binary study (STRING);
      required binary status (STRING);
      """;
  private static final String RUN =
      """
      optional double raw_total;
      required binary raw (STRING);
      """;
  private static final String AMOUNT =
      """
      required binary component (STRING);
      required double value;
      required binary reported (STRING);
      required binary unit (STRING);
      """;
  private static final String PEAK =
      """
      required binary component (STRING);
      required double rt;
      required double area;
      """;

  private final Path folder;
  private final String task;
  private int files;
  private int runsInFile;
  private ParquetWriter<Consumer<Table>> runs;
  private ParquetWriter<Consumer<Table>> results;
  private ParquetWriter<Consumer<Table>> peaks;

  History(Path folder, String task) {
    this.folder = folder;
    this.task = task;
  }

  void add(byte[] raw, Run run, Result result) throws IOException {
    if (runsInFile == 0) {
      openFiles();
    }
    UnaryOperator<Table> labels = labelsOf(result);
    Binary rawText = Binary.fromConstantByteArray(raw);
    runs.write(row -> labels.apply(row).numberOrEmpty(result.rawTotal()).text(rawText));
    for (Result.Amount amount : result.results()) {
      results.write(
          row ->
              labels
                  .apply(row)
                  .text(utf8(amount.component()))
                  .number(amount.value())
                  .text(utf8(amount.reported()))
                  .text(utf8(amount.unit())));
    }
    for (Run.Peak peak : run.peaks()) {
      peaks.write(
          row ->
              labels.apply(row).text(utf8(peak.component())).number(peak.rt()).number(peak.area()));
    }
    runsInFile++;
    if (runsInFile == RUNS_A_FILE) {
      closeFiles();
    }
  }

  void closeFiles() throws IOException {
    if (runsInFile == 0) {
      return;
    }
    runs.close();
    results.close();
    peaks.close();
    runsInFile = 0;
    files++;
  }

  private void openFiles() throws IOException {
    runs = Table.create(file("runs"), LABELS + RUN, "raw_total", "raw");
    results = Table.create(file("results"), LABELS + AMOUNT, "value");
    peaks = Table.create(file("peaks"), LABELS + PEAK, "area");
  }

  private Path file(String table) {
    return folder.resolve(table).resolve(task + "-" + files + ".parquet");
  }

  /** The cells with which each of a run's rows begins. They are encoded once for all of them. */
  private static UnaryOperator<Table> labelsOf(Result result) {
    Binary id = utf8(result.id());
    Instant time = Instant.parse(result.time());
    long micros = ChronoUnit.MICROS.between(Instant.EPOCH, time);
    Binary[] others = {
      utf8(result.lab()),
      utf8(result.instrument()),
      utf8(result.method()),
      utf8(result.kind()),
      utf8(result.sample()),
      utf8(result.material()),
      utf8(result.study()),
      utf8(result.status())
    };
    return row -> {
      row.text(id).time(micros);
      for (Binary label : others) {
        row.text(label);
      }
      return row;
    };
  }

  /** Parquet hashes and compares an array faster than the buffer that Binary.fromString makes. */
  private static Binary utf8(String text) {
    if (text == null) {
      return null;
    }
    return Binary.fromConstantByteArray(text.getBytes(StandardCharsets.UTF_8));
  }
}
