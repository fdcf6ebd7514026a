/** Checks and repairs, on another thread. */
import { booleanArgument, integerArgument } from '../arguments.js';
import { throwIfAborted, withImageErrors } from '../errors.js';
import { optional } from '../image-arguments.js';
import { openSource } from '../source.js';
import type { CheckOptions, CheckResult, ImageSource } from '../types.js';
import { toolArguments } from './run.js';

/** Damage is a result. It rejects only if the check cannot run. */
export function check(image: ImageSource, options?: CheckOptions): Promise<CheckResult> {
  return withImageErrors(async () => {
    const { options: given, location, warn, signal, progress } = toolArguments(options, ['repair', 'jobs']);
    const repair = booleanArgument(given.repair, 'repair');
    const jobs = optional(given, 'jobs', (value, name) => integerArgument(value, name, 1));
    const { checkOnThread } = await import('../../tools/check/background/checker.js');
    throwIfAborted(signal);
    const device = openSource(image, { ...location, readOnly: !repair, damaged: true, warn });
    try {
      return await checkOnThread(device, {
        repair,
        jobs,
        progress,
        stopIfAsked: () => throwIfAborted(signal),
      });
    } finally {
      device.close();
    }
  });
}
