/** `--grow[=MAX]`. Parsed, it is `VolumeOptions.grow`. */
import { Option } from 'commander';
import { sizeArgument } from './arguments.js';

export function growOption(): Option {
  return new Option(
    '--grow [max]',
    'extend the volume when it is full, up to max if given (--grow=20G)',
  ).argParser(sizeArgument);
}

/** Commander would take the word after a bare `--grow` for its limit, even if that is the image. */
export function completeBareGrow(words: string[]): string[] {
  const end = words.includes('--') ? words.indexOf('--') : words.length;
  return words.map((word, index) =>
    word === '--grow' && index < end && !isSize(words[index + 1] ?? '')
      ? `--grow=${Number.MAX_SAFE_INTEGER}`
      : word,
  );
}

function isSize(text: string): boolean {
  try {
    return sizeArgument(text) > 0;
  } catch {
    return false;
  }
}
