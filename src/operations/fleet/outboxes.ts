import type { OutboxStatus } from '../../outbox-status.js';
import type { Instance } from './instances.js';
import { unique } from './readers.js';

export interface FleetOutbox extends OutboxStatus {
  service: string;
}

/** Each instance reports its whole service's figures, so they are not added up. */
export function summariseOutboxes(instances: Instance[]): FleetOutbox[] {
  const live = instances.flatMap(({ service, silent, outbox }) =>
    outbox && !silent ? [{ service, ...outbox }] : [],
  );
  return unique(live.map(({ service }) => service))
    .sort()
    .map((service) => {
      const own = live.filter((each) => each.service === service);
      const current = own.find(({ stale }) => !stale) ?? own[0]!;
      return { ...current, problems: unique(own.flatMap(({ problems }) => problems)) };
    });
}
