import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.core.StreamWriteFeature;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.kafka.streams.processor.api.FixedKeyProcessor;
import org.apache.kafka.streams.processor.api.FixedKeyProcessorContext;
import org.apache.kafka.streams.processor.api.FixedKeyRecord;
import org.apache.kafka.streams.state.KeyValueStore;

/** Turns each run into its result, and adds both to the history. A key names an instrument. */
final class Quantifier implements FixedKeyProcessor<String, byte[], byte[]> {
  static final String STORE = "calibrations";

  private static final ObjectMapper JSON =
      new ObjectMapper(
              JsonFactory.builder()
                  .enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER)
                  .enable(StreamWriteFeature.USE_FAST_DOUBLE_WRITER)
                  .build())
          .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES);
  private static final ObjectReader RUNS = JSON.readerFor(Run.class);
  private static final ObjectWriter RESULTS = JSON.writerFor(Result.class);

  private final Path folder;
  private final Runnable afterEachRun;
  private FixedKeyProcessorContext<String, byte[]> context;
  private KeyValueStore<String, byte[]> store;
  private History history;

  /** What the store holds, decoded, so that a run need not parse its calibration again. */
  private Map<String, Calibration> decoded;

  Quantifier(Path folder, Runnable afterEachRun) {
    this.folder = folder;
    this.afterEachRun = afterEachRun;
  }

  @Override
  public void init(FixedKeyProcessorContext<String, byte[]> context) {
    this.context = context;
    store = context.getStateStore(STORE);
    history = new History(folder, context.taskId().toString());
    decoded = new HashMap<>();
  }

  @Override
  public void process(FixedKeyRecord<String, byte[]> message) {
    try {
      Run run = RUNS.readValue(message.value());
      Result result = resultOf(message.key(), run);
      context.forward(message.withValue(RESULTS.writeValueAsBytes(result)));
      history.add(message.value(), run, result);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    afterEachRun.run();
  }

  @Override
  public void close() {
    try {
      history.closeFiles();
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  private Result resultOf(String instrument, Run run) throws IOException {
    Calibration calibration = calibrationOf(instrument);
    if (!"calibration".equals(run.kind())) {
      return calibration.quantify(run);
    }
    Calibration renewed = calibration.with(run);
    store.put(instrument, JSON.writeValueAsBytes(renewed));
    decoded.put(instrument, renewed);
    return Result.of(run, null, List.of());
  }

  private Calibration calibrationOf(String instrument) throws IOException {
    Calibration calibration = decoded.get(instrument);
    if (calibration == null) {
      byte[] stored = store.get(instrument);
      calibration = stored == null ? Calibration.NONE : JSON.readValue(stored, Calibration.class);
      decoded.put(instrument, calibration);
    }
    return calibration;
  }
}
