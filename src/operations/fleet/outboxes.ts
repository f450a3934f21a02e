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
      // An instance that has lost PostgreSQL has old figures.
      const current = own.find(({ problems }) => problems.length === 0) ?? own[0]!;
      return { ...current, problems: unique(own.flatMap(({ problems }) => problems)) };
    });
}
