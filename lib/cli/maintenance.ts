/** What the maintenance commands share: an open volume, a progress bar, and a signal that stops them between steps. */
import { constants } from 'node:os';
import { paceSteps, type Steps } from '../core/steps.js';
import type { Volume } from '../core/volume/volume.js';
import { openVolume } from '../open-volume.js';
import { type ImageLocation, locationOf } from '../image/survey.js';
import { say, warn } from '../terminal/messages.js';
import { progressBar } from '../terminal/progress.js';
import { STOP_SIGNALS } from '../host/signals.js';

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
  let finished;
  try {
    finished = await paceSteps(
      work(volume),
      (done, total) => bar.update(done, total),
      () => caught !== undefined,
    );
  } finally {
    bar.stop();
    volume.close();
  }
  if (finished) return finished.value.forEach(say);
  warn(`interrupted; ${image} is sound, and the same command will finish the work`);
  process.exitCode = 128 + constants.signals[caught!];
}
