import { Buffer, isAscii, isUtf8 } from "node:buffer";
import { concat } from "../base/bytes.ts";
import { invalid, show } from "../base/errors.ts";

/** How a file's bytes become text. */
export interface Encoding {
  /** A label that `TextDecoder` takes. */
  name: string;
  /**
   * `exact`: every byte decodes. `guessed`: the text is plausible in this code page. `damaged`: U+FFFD may stand for
   * bytes that did not decode. `unknown`: an unidentified code page, so only ASCII can be trusted.
   */
  trust: "exact" | "guessed" | "damaged" | "unknown";
}

const ALIASES: Record<string, string> = { cp932: "shift_jis", cp936: "gbk", cp949: "euc-kr", cp950: "big5" };
const COMMON_CODE_PAGES = ["windows-1252", "windows-1250", "windows-1251", "shift_jis", "gbk", "euc-kr"];
/** Bytes that are the same letter or mark in the Western, Central European and Turkish code pages. */
const LATIN_LETTER =
  "\xc1\xc4\xc7\xc9\xcb\xcd\xce\xd3\xd4\xd6\xda\xdc\xdf\xe1\xe2\xe4\xe7\xe9\xeb\xed\xee\xf3\xf4\xf6\xfa\xfc";
const LATIN_MARK = "\x80\x85\x92\x93\x94\x96\x97\x99\xa0\xa7\xa9\xae\xb0\xb5";
/** Anything but one or two such letters inside a Latin word, or such a mark. */
const NOT_PLAIN_LATIN = new RegExp(
  `[^\\0-\\x7f${LATIN_LETTER}${LATIN_MARK}]|[\\x80-\\xff]{3}|[^A-Za-z\\x80-\\xff][${LATIN_LETTER}]+[^A-Za-z\\x80-\\xff]`,
);

/** The encoding that `--encoding` names. */
export function namedEncoding(label: string): Encoding {
  try {
    return { name: new TextDecoder(ALIASES[label.toLowerCase()] ?? label).encoding, trust: "damaged" };
  } catch {
    throw invalid("--encoding", `${show(label)} is not known; try utf-8, utf-16le, ${COMMON_CODE_PAGES.join(", ")}`);
  }
}

/** The encoding that a file's first bytes indicate, by a byte-order mark or the zero bytes of UTF-16. */
export function markedEncoding(start: Uint8Array): string | undefined {
  const [first, second, third, fourth] = start;
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0 && fourth === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0 && third === 0)) return "utf-16be";
  return undefined;
}

/** Detects the encoding of a file that declares none, from all of its bytes. */
export class EncodingDetector {
  #held: Uint8Array = new Uint8Array(0);
  #utf8Characters = 0;
  #invalidBytes = 0;
  #plainLatin = true;

  /** Examines the next bytes of the file. */
  add(chunk: Uint8Array): void {
    const bytes = this.#held.length === 0 ? chunk : concat([this.#held, chunk]);
    // Hold back what may be the start of a character that the next chunk ends.
    let end = bytes.length;
    while (end > 0 && end > bytes.length - 3 && (bytes[end - 1] as number) >> 6 === 2) end--;
    end = (bytes[end - 1] ?? 0) >= 0xc0 ? end - 1 : bytes.length;
    this.#held = Uint8Array.from(bytes.subarray(end));
    this.#count(bytes.subarray(0, end));
  }

  /** Returns the encoding, once the whole file has been added. */
  finish(): Encoding {
    this.#count(this.#held);
    if (this.#invalidBytes === 0) return { name: "utf-8", trust: "exact" };
    // Double-byte code pages form valid UTF-8 by chance, but seldom.
    if (this.#utf8Characters >= 3 * this.#invalidBytes) return { name: "utf-8", trust: "damaged" };
    return { name: "windows-1252", trust: this.#plainLatin && this.#utf8Characters === 0 ? "guessed" : "unknown" };
  }

  #count(bytes: Uint8Array): void {
    if (isAscii(bytes)) return;
    if (isUtf8(bytes)) {
      for (const byte of bytes) if (byte >= 0xc0) this.#utf8Characters++;
      return;
    }
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const text = buffer.toString("utf8");
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code === 0xfffd) this.#invalidBytes++;
      else if (code > 0x7f) this.#utf8Characters++;
    }
    this.#plainLatin &&= !NOT_PLAIN_LATIN.test(buffer.toString("latin1"));
  }
}

/** Shows what text that was decoded as windows-1252 would be in each common code page, for a person to pick from. */
export function suggestEncodings(text: string): string {
  const everyByte = new TextDecoder("windows-1252").decode(Uint8Array.from({ length: 256 }, (_, byte) => byte));
  const bytes = Uint8Array.from(text.slice(Math.max(0, text.search(/[^ -~]/) - 8)).slice(0, 24), (letter) =>
    everyByte.indexOf(letter),
  );
  return ["utf-8", ...COMMON_CODE_PAGES]
    .map((name) => ({ name, reading: new TextDecoder(name).decode(bytes, { stream: true }) }))
    .filter(({ reading }) => !reading.includes("\ufffd") && /[^ -~]/.test(reading))
    .map(({ name, reading }) => `--encoding ${name} for ${show(reading)}`)
    .join(", ");
}
