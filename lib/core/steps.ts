/** Long work, as a generator of its progress. The volume is sound at each yield, so the caller may stop there. */

export type Steps<Result = void> = Generator<{ readonly done: number; readonly total: number }, Result>;

export function finishSteps<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

const SLICE_MILLISECONDS = 10;

/** Lets the event loop turn between steps, since only that brings a request to stop. Undefined if it was stopped. */
export async function paceSteps<Result>(
  steps: Steps<Result>,
  progress: (done: number, total: number) => void,
  isStopped: () => boolean,
): Promise<{ value: Result } | undefined> {
  try {
    for (let sliceEnd = 0; ;) {
      if (performance.now() > sliceEnd) {
        await new Promise((resolve) => setImmediate(resolve));
        sliceEnd = performance.now() + SLICE_MILLISECONDS;
      }
      if (isStopped()) return undefined;
      const step = steps.next();
      if (step.done) return step;
      progress(step.value.done, step.value.total);
    }
  } finally {
    steps.return(undefined as never);
  }
}
