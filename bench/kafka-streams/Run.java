import java.util.List;
import java.util.Map;

/** A run as an analyser sends it. Only a calibration has a standard. */
record Run(
    String id,
    String time,
    String lab,
    String instrument,
    String method,
    String kind,
    String sample,
    String material,
    String study,
    List<Peak> peaks,
    Map<String, Double> standard) {

  record Peak(String component, double rt, double area) {}
}
