// The rule behind each built-in alert, in words. {name} is one of the plugin's settings.

const PATTERN = (beats) => `The pattern ${beats} came {repeats} times running.`;
const RAPID_AF = "Atrial fibrillation with a mean rate over {rate_per_min}/min across {window_s} s";

export const RULES = {
  noise: "No lead was clean enough to analyse for {alert_after_s} s. Check the electrodes and the skin.",
  lead_off: "No lead has been on the patient, so nothing is watching the heart. Check the cable and the electrodes.",
  ventricular_fibrillation: "The waveform looked like fibrillation or flutter for {fibrillation_s} s.",
  sustained_ventricular_tachycardia: "The waveform looked like VT for {tachycardia_s} s, or ventricular beats ran at over {run_per_min}/min for {run_s} s.",
  extreme_tachycardia: "The rate was over {extreme_tachycardia_per_min}/min for all or most of {extreme_tachycardia_beats} beats.",
  ventricular_tachycardia: "{tachycardia_beats} or more ventricular beats came in a row, at over {tachycardia_per_min}/min.",
  ventricular_run: "{run_beats} or more ventricular beats came in a row, at over {run_per_min}/min.",
  idioventricular_rhythm: "{idioventricular_alert_beats} or more ventricular beats came in a row, at {run_per_min}/min or under.",
  ventricular_bigeminy: PATTERN("N V"),
  ventricular_trigeminy: PATTERN("N N V"),
  ventricular_quadrigeminy: PATTERN("N N N V"),
  frequent_pvcs: "More than {frequent_per_min} ventricular beats came within a minute.",
  atrial_fibrillation: "The intervals and the P waves looked like atrial fibrillation for {alert_after_s} s.",
  atrial_flutter: "The waves between the beats looked like atrial flutter for {alert_after_s} s.",
  av_block: "P waves came that no beat followed.",
  supraventricular_tachycardia: "Narrow ectopic beats ran at over {tachycardia_per_min}/min for {alert_after_s} s.",
  asystole: "No beat came for {asystole_s} s, on a lead that could be read.",
  pause: "No beat came for {pause_s} s.",
  extreme_bradycardia: "The rate was under {extreme_bradycardia_per_min}/min for all or most of {extreme_bradycardia_beats} beats.",
  bradycardia: "The mean rate was under {bradycardia_per_min}/min across {bradycardia_s} s.",
  af_rvr: `${RAPID_AF}.`,
  af_rvr_low_activity: `${RAPID_AF}, while the patient was still.`,
  prolonged_qt: "QTc was over {prolonged_ms} ms for {prolonged_s} s.",
  analysis_delayed: "The analysis fell behind the feeds, so other alerts may come late. Tell an admin.",
  beats_not_classed: "The beats that a plugin finds could not be classed, so VT may be missed. Tell an admin.",
  feed_lost: "This bed was sending signal, and stopped. Check the monitor and the network, or put the bed on standby.",
  not_monitored: "Signal arrives from this bed, but nothing is looking for VF or asystole in it. Rely on the bedside monitor, and tell an admin.",
  duplicate_feed: "Two devices send signal for this bed. Check which bed each one is set to.",
  clock_skew: "The monitor's clock is over a minute from ours, so the times shown are wrong. Set its clock, or tell an admin.",
  plugin_failed: "A detector failed, so its findings are missing on this bed until it recovers. Tell an admin.",
  patient_conflict: "The monitor and the admissions feed disagree on who is in this bed. Check the patient's id on the monitor.",
};
