/** What defrag, resize and trim share: an open volume, a progress bar, and a signal that stops them between steps. */
import { constants } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import type { Steps } from '../core/steps.js';
import type { Volume } from '../core/volume/volume.js';
import { openVolume } from '../open-volume.js';
import { type ImageLocation, locationOf } from '../image/survey.js';
import { say, warn } from '../terminal/messages.js';
import { progressBar } from '../terminal/progress.js';
import { STOP_SIGNALS } from '../host/signals.js';

/** Signals arrive only through the event loop. */
const MILLISECONDS_BETWEEN_LOOKS = 50;

/** `work` returns the lines to print, which appear once the volume is safely closed. */
export async function maintain(
  image: string,
  options: ImageLocation & { readonly readOnly?: boolean },
  label: string,
  work: (volume: Volume) => Steps<string[]>,
  open = openVolume,
): Promise<void> {
  let caught: (typeof STOP_SIGNALS)[number] | undefined;
  for (const signal of STOP_SIGNALS) process.on(signal, () => (caught = signal));
  const volume = open(image, { ...locationOf(options), readOnly: options.readOnly, warn });
  const bar = progressBar(label);
  const steps = work(volume);
  let step;
  try {
    for (let looked = performance.now(); !caught && !(step = steps.next()).done;) {
      bar.update(step.value.done, step.value.total);
      if (performance.now() - looked < MILLISECONDS_BETWEEN_LOOKS) continue;
      await setImmediate();
      looked = performance.now();
    }
    steps.return([]);
  } finally {
    bar.stop();
    volume.close();
  }
  if (step?.done) return step.value.forEach(say);
  warn(`interrupted; ${image} is sound, and the same command will finish the work`);
  process.exitCode = 128 + constants.signals[caught!];
}
