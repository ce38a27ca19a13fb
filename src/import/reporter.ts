/** Where a long job tells its user how it is going. */
export interface Reporter {
  /** `fraction` runs from 0 to 1, if the end is known. It may be called often. */
  progress(activity: string, rows: number, fraction?: number): void;
  /** Something that the user should know, and that does not stop the job. */
  note(message: string): void;
}

/** A count and its noun, such as `42,481 rows`. */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count.toLocaleString("en-US")} ${count === 1 ? noun : plural}`;
}

/** Makes users' text safe for a terminal, where a control character could redraw the screen or fake a line. */
export function printable(text: string): string {
  return text.replaceAll(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
