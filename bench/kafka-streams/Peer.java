import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.NewTopic;
import org.apache.kafka.clients.consumer.ConsumerConfig;
import org.apache.kafka.clients.producer.ProducerConfig;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.errors.StreamsUncaughtExceptionHandler.StreamThreadExceptionResponse;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.state.Stores;

/**
 * What a Kafka shop would write: read runs, quantify them, publish the results exactly once, and
 * write three tables as Parquet.
 *
 * <pre>java Peer BROKER RUNS FOLDER PREFIX...</pre>
 *
 * <p>For each prefix in turn, it works through RUNS runs from PREFIX.runs into PREFIX.results and
 * FOLDER/PREFIX. It then prints what that input alone cost the whole process: the elapsed seconds,
 * the CPU-seconds and the peak of resident memory in MiB. So an earlier input warms the JVM up for
 * a later one.
 */
public final class Peer {
  private Peer() {}

  /** Exits with 1 if the stream fails. */
  public static void main(String[] args)
      throws IOException, ExecutionException, InterruptedException {
    if (args.length < 4) {
      System.err.println("usage: Peer BROKER RUNS FOLDER PREFIX...");
      System.exit(2);
    }
    System.setProperty("org.slf4j.simpleLogger.defaultLogLevel", "error");
    for (int index = 3; index < args.length; index++) {
      String prefix = args[index];
      createTopic(args[0], prefix + ".results");
      resetPeakMemory();
      double cpuBefore = cpuSeconds();
      long started = System.nanoTime();
      drain(args[0], prefix, Long.parseLong(args[1]), Path.of(args[2], prefix));
      double elapsed = (System.nanoTime() - started) / 1e9;
      System.out.printf(Locale.ROOT, "%f %f %f%n", elapsed, cpuSeconds() - cpuBefore, peakMib());
    }
  }

  private static void createTopic(String broker, String topic)
      throws ExecutionException, InterruptedException {
    try (Admin admin = Admin.create(Map.of(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, broker))) {
      admin.createTopics(List.of(new NewTopic(topic, 1, (short) 1))).all().get();
    }
  }

  private static void drain(String broker, String prefix, long runs, Path folder) {
    CompletableFuture<Void> done = new CompletableFuture<>();
    AtomicLong left = new AtomicLong(runs);
    Runnable countRun =
        () -> {
          if (left.decrementAndGet() == 0) {
            done.complete(null);
          }
        };
    // Closing commits the last transaction, and closes the last files.
    try (KafkaStreams streams =
        new KafkaStreams(topology(prefix, folder, countRun), settings(broker, prefix, folder))) {
      streams.setUncaughtExceptionHandler(
          error -> {
            done.completeExceptionally(error);
            return StreamThreadExceptionResponse.SHUTDOWN_CLIENT;
          });
      streams.start();
      done.join();
    }
  }

  private static Topology topology(String prefix, Path folder, Runnable afterEachRun) {
    StreamsBuilder builder = new StreamsBuilder();
    // The state is small, so it needs no RocksDB. Its changelog topic makes it durable.
    builder.addStateStore(
        Stores.keyValueStoreBuilder(
            Stores.inMemoryKeyValueStore(Quantifier.STORE), Serdes.String(), Serdes.ByteArray()));
    builder.stream(prefix + ".runs", Consumed.with(Serdes.String(), Serdes.ByteArray()))
        .processValues(() -> new Quantifier(folder, afterEachRun), Quantifier.STORE)
        .to(prefix + ".results", Produced.with(Serdes.String(), Serdes.ByteArray()));
    return builder.build();
  }

  private static Properties settings(String broker, String prefix, Path folder) {
    Properties settings = new Properties();
    settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, broker);
    settings.put(StreamsConfig.APPLICATION_ID_CONFIG, prefix);
    settings.put(StreamsConfig.STATE_DIR_CONFIG, folder.resolve("state").toString());
    settings.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);
    // The rest is for throughput: few transactions, large fetches and large batches.
    settings.put(StreamsConfig.COMMIT_INTERVAL_MS_CONFIG, 1_000);
    settings.put(StreamsConfig.ENABLE_METRICS_PUSH_CONFIG, false);
    settings.put(ConsumerConfig.MAX_PARTITION_FETCH_BYTES_CONFIG, 4 << 20);
    settings.put(ConsumerConfig.RECEIVE_BUFFER_CONFIG, 1 << 20);
    settings.put(ProducerConfig.SEND_BUFFER_CONFIG, 1 << 20);
    settings.put(ProducerConfig.BATCH_SIZE_CONFIG, 512 << 10);
    settings.put(ProducerConfig.LINGER_MS_CONFIG, 100);
    return settings;
  }

  /** This counts all threads, the collector's and the compilers' too. */
  private static double cpuSeconds() {
    Duration used = ProcessHandle.current().info().totalCpuDuration().orElseThrow();
    return used.toNanos() / 1e9;
  }

  /** Linux sets the peak back to the present size; see proc_pid_clear_refs(5). */
  private static void resetPeakMemory() throws IOException {
    Files.writeString(Path.of("/proc/self/clear_refs"), "5");
  }

  private static double peakMib() throws IOException {
    for (String line : Files.readAllLines(Path.of("/proc/self/status"))) {
      if (line.startsWith("VmHWM:")) {
        return Long.parseLong(line.split("\\s+")[1]) / 1024.0;
      }
    }
    throw new IOException("/proc/self/status has no line VmHWM");
  }
}
