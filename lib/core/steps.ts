/** Long work, as a generator of its progress. The volume is sound at each yield, so the caller may stop there. */

export type Steps<Result = void> = Generator<{ readonly done: number; readonly total: number }, Result>;

export function finishSteps<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
