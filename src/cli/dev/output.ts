import { isColorSupported } from 'pino-pretty';

export const COLORS = isColorSupported && process.stdout.isTTY === true && !process.env.NO_COLOR;

/** What `dev` itself has to say, as against the service. */
export function say(text: string): void {
  console.log(COLORS ? `\x1b[1m[dev]\x1b[22m ${text}` : `[dev] ${text}`);
}
