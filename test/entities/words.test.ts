import { expect, test } from "bun:test";
import { matcher } from "../../src/entities/filter.ts";
import { queryWords, wordsOf } from "../../src/entities/words.ts";

const holds = (title, words, others = {}) => matcher({ field: "title", words, ...others })({ title });

test.each([
  ["Star Wars: A New Hope", "hope STAR"],
  ["Star Wars™", "wars"],
  ["Amélie", "AMELIE"],
  ["Ame\u0301lie", "amélie"],
  ["Straße", "STRASSE"],
  ["Søren Łukasz Œuvre", "soren lukasz oeuvre"],
  ["ＳＴＡＲ　２", "star 2"],
  ["İstanbul Diyarbakır", "istanbul DIYARBAKIR"],
  ["Οδός", "ΟΔΟΣ"],
  ["Ёлка", "елка"],
  ["Tiếng Việt, Đà Nẵng", "viet da nang"],
  ["hy\u00adphen", "hyphen"],
  ["مُحَمَّد", "محمد"],
  ["שָׁלוֹם", "שלום"],
  ["हिन्दी किताब", "किताब"],
  ["東京都の天気", "天気 東京"],
  ["東京都の天気", "京"],
  ["新型iPhone15を発表", "iphone15 発表"],
  ["ｶﾞﾝﾀﾞﾑ", "ガンダム"],
  ["𠮷野家", "𠮷野"],
  ["서울에서 만나요", "서울"],
  ["ฉันชอบกินข้าว", "กินข้าว"],
  [["star", 7, ["wars"]], "wars star"],
])("%j holds %j", (title, words) => expect(holds(title, words)).toBe(true));

test.each([
  ["Star Trek", "star wars"],
  ["Starwars", "star"],
  ["東の京", "東京"],
  ["カラス", "ガラス"],
  ["कुल", "कल"],
  ["ข้าว", "ขาว"],
  [42, "42"],
  [undefined, "a"],
])("%j does not hold %j", (title, words) => expect(holds(title, words)).toBe(false));

test("the words need not be in the element that passes the other operators", () => {
  expect(holds(["star wars", "b"], "wars", { in: ["b"] })).toBe(true);
  expect(holds(["star wars", "b"], "wars", { in: ["c"] })).toBe(false);
});

test("the fast path for ASCII gives what the general one does", () => {
  const text = Array.from({ length: 128 }, (_, code) => `a${String.fromCharCode(code)}B`).join(" ");
  expect(wordsOf(`${text} é`)).toEqual([...wordsOf(text), "e"]);
  expect(queryWords("b A, a b")).toEqual(["b", "a"]);
});
