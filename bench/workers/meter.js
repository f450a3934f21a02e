import { micros } from '../wire.js';

export const options = JSON.parse(process.argv[2]);

/** Gives a function to call for each message. Past the warm-up it measures `count` of them, and reports. */
export function meter({ warmUp, count, latency } = options) {
  const delays = [];
  let seen = 0;
  let start;
  return (click) => {
    if (++seen === warmUp) start = { at: micros(), cpu: process.cpuUsage() };
    else if (latency && start) delays.push((micros() - click.at) / 1000);
    if (seen !== warmUp + count) return;
    const { user, system } = process.cpuUsage(start.cpu);
    const rate = (count * 1e6) / (micros() - start.at);
    delays.sort((a, b) => a - b);
    const [p50, p99] = [0.5, 0.99].map((share) => delays[Math.floor(delays.length * share)]);
    process.send({
      rate,
      cpu: (user + system) / count,
      peakMb: process.resourceUsage().maxRSS / 1024,
      p50,
      p99,
    });
  };
}
