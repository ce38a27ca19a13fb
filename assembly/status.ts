// What a step answers. The module calls nothing outside itself, so a step that needs a stored block returns NEED;
// the host supplies the block and calls the step again.

export const DONE: i32 = 0;
export const MORE: i32 = 1;
export const NEED: i32 = 2;
export const MALFORMED: i32 = 3;

const RESULT_COUNT = 8;
const RESULTS = memory.data(RESULT_COUNT * 8, 8);

/** The address of a few f64s, through which a function gives more than one number. */
export function results(): usize {
  return RESULTS;
}

export function setResult(index: u32, value: f64): void {
  store<f64>(RESULTS + index * 8, value);
}
