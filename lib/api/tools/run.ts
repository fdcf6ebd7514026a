/** What the tools share: their options for progress and abort, and a volume that is closed however they end. */
import { paceSteps, type Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { throwIfAborted } from '../errors.js';
import { atExit } from '../exit.js';
import {
  type ImageArguments,
  imageArguments,
  type Watch,
  WATCH_NAMES,
  watchArguments,
} from '../image-arguments.js';

export type ToolArguments = ImageArguments & Watch;

/** Throws if the signal has been aborted already. */
export function toolArguments(given: unknown, names: readonly string[] = []): ToolArguments {
  const common = imageArguments(given, [...names, ...WATCH_NAMES]);
  return { ...common, ...watchArguments(common.options) };
}

/** Stopped, the work leaves a sound volume, and the same call finishes it. */
export async function runTool<Result>(
  volume: Volume,
  steps: Steps<Result>,
  { signal, progress }: Watch,
): Promise<Result> {
  const cancelExitHook = atExit(() => {
    steps.return(undefined as never);
    volume.close();
  });
  try {
    const finished = await paceSteps(steps, progress, () => signal?.aborted === true);
    if (!finished) throwIfAborted(signal);
    return finished!.value;
  } finally {
    cancelExitHook();
    volume.close();
  }
}
