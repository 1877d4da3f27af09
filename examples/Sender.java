import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.Producer;
import org.apache.kafka.clients.producer.ProducerConfig;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Sends a file of runs, one JSON object a line, to assayline through Kafka.
 *
 * <p>It needs kafka-clients and jackson-databind, which {@code scripts/tools} fetches:
 *
 * <pre>java -cp 'target/kafka/*' examples/Sender.java broker:9092 runs.jsonl [TOPIC]</pre>
 */
public final class Sender {
  private Sender() {}

  /** Exits with 1 unless Kafka has acknowledged every run. */
  public static void main(String[] args) throws IOException {
    if (args.length < 2) {
      System.err.println("usage: Sender.java BROKERS FILE [TOPIC]");
      System.exit(2);
    }
    System.setProperty("org.slf4j.simpleLogger.defaultLogLevel", "error");
    Properties settings = new Properties();
    settings.put(ProducerConfig.BOOTSTRAP_SERVERS_CONFIG, args[0]);
    // These keep an instrument's runs in order when the client retries.
    settings.put(ProducerConfig.ENABLE_IDEMPOTENCE_CONFIG, true);
    settings.put(ProducerConfig.MAX_IN_FLIGHT_REQUESTS_PER_CONNECTION, 1);

    String topic = args.length > 2 ? args[2] : "assayline.runs";
    ObjectMapper json = new ObjectMapper();
    AtomicInteger failures = new AtomicInteger();
    try (BufferedReader lines = Files.newBufferedReader(Path.of(args[1]));
        Producer<String, String> producer =
            new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
      for (String line = lines.readLine(); line != null; line = lines.readLine()) {
        if (line.isBlank()) {
          continue;
        }
        JsonNode run = json.readTree(line);
        String key = run.required("lab").asText() + "/" + run.required("instrument").asText();
        producer.send(
            new ProducerRecord<>(topic, key, line.strip()),
            (receipt, error) -> {
              if (error != null && failures.getAndIncrement() == 0) {
                System.err.println(error.getMessage());
              }
            });
      }
    }
    if (failures.get() > 0) {
      System.err.println(failures.get() + " runs were not delivered; send the file again");
      System.exit(1);
    }
  }
}
