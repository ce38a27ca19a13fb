// Splits text into the tokens that the `words` filter compares. A field passes if it holds every token of the query.
// `Intl.Segmenter` is not used, since its dictionaries differ between runtimes.

const NOT_ASCII = /[\u0080-\uffff]/;
const ASCII_WORD = /[a-z0-9]+/g;

/** Signs that decompose into letters or digits, which must not join the word beside them: "Wars™" is not "warstm". */
const SIGN = /[™℠№¼-¾⅐-⅞]/g;
/** The okina and the apostrophes that Unicode counts as letters. They part words, as "'" does. */
const APOSTROPHE = /[\u02b9-\u02bf]/g;
/** Accents, and the optional vowel points of Hebrew and Arabic. The marks of Indic scripts, Thai and kana are kept. */
const ACCENT = /(?=\p{M})(?:[\u0300-\u06ed]|[\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe20-\ufe2f])/gu;
/** Soft hyphens, joiners, variation selectors and the Arabic tatweel. A zero-width space parts words, so it stays. */
const INVISIBLE = /(?!\u200b)[\p{Default_Ignorable_Code_Point}\u0640]/gu;

/** Lowercase letters that Unicode does not decompose, as people type them without the right keyboard. */
const PLAIN_LETTERS: Record<string, string> = {
  æ: "ae",
  œ: "oe",
  ø: "o",
  ð: "d",
  đ: "d",
  ħ: "h",
  ł: "l",
  ŧ: "t",
  þ: "th",
  ς: "σ",
};
const SPECIAL_LETTER = new RegExp(`[${Object.keys(PLAIN_LETTERS).join("")}]`, "g");

/** The scripts that do not put a space after each word. Korean has spaces, but joins particles to its words. */
const UNSPACED = [
  "\u0e00-\u0eff", // Thai, Lao
  "\u1000-\u109f", // Myanmar
  "\u1780-\u17ff", // Khmer
  "\u1100-\u11ff\uac00-\ud7ff", // Hangul
  "\u3005-\u3007\u3040-\u312f\u31f0-\u31ff", // repetition marks, kana, Bopomofo
  "\u3400-\u9fff\uf900-\ufaff\u{20000}-\u{3ffff}", // Han
  "\ua000-\ua48f", // Yi
].join("");
/** A run of characters of those scripts, which is captured, or a word of any others. */
const RUN = new RegExp(
  String.raw`((?:(?=[${UNSPACED}])[\p{L}\p{N}]\p{M}*\u200b?)+)|(?:(?![${UNSPACED}])[\p{L}\p{N}]\p{M}*)+`,
  "gu",
);
const CHARACTER = /[\p{L}\p{N}]\p{M}*/gu;

function fold(text: string): string {
  const bare = text.replace(SIGN, " $& ").normalize("NFKD").replace(ACCENT, "").replace(INVISIBLE, "");
  // The way through upper case turns "ß" into "ss" and "ı" into "i".
  const lower = bare.toLowerCase().toUpperCase().toLowerCase();
  const plain = lower.replace(SPECIAL_LETTER, (letter) => PLAIN_LETTERS[letter] as string);
  return plain.replace(APOSTROPHE, " ").normalize("NFC");
}

function tokensOf(text: string, everyCharacter: boolean): string[] {
  if (!NOT_ASCII.test(text)) return text.toLowerCase().match(ASCII_WORD) ?? [];
  const tokens: string[] = [];
  for (const [run, unspaced] of fold(text).matchAll(RUN)) {
    const characters = unspaced?.match(CHARACTER) ?? [run];
    for (const [index, character] of characters.entries()) {
      if (everyCharacter || characters.length === 1) tokens.push(character);
      if (index > 0) tokens.push(characters[index - 1] + character);
    }
  }
  return tokens;
}

/**
 * The tokens that a stored text holds, some perhaps more than once: its words, without case or accents. In a script
 * without spaces, they are each character and each pair of neighbours.
 *
 * @example wordsOf("Amélie 東京都") // ["amelie", "東", "京", "東京", "都", "京都"]
 */
export function wordsOf(text: string): string[] {
  return tokensOf(text, true);
}

/**
 * The distinct tokens that a query asks for. In a script without spaces, they are the pairs of neighbours, and a
 * character only if it stands alone.
 *
 * @example queryWords("AMELIE 東京都") // ["amelie", "東京", "京都"]
 */
export function queryWords(query: string): string[] {
  return [...new Set(tokensOf(query, false))];
}
