import type { Fleet } from './fleet/fleet.js';
import type { Act } from '../control/history/history.js';

/** Newest first. A reader's acts include its service's, which switch it too, and a service's its readers'. */
export async function listActs(fleet: Fleet, name?: string): Promise<Act[]> {
  if (name === undefined) return fleet.history.list();
  const [acts, readers] = await Promise.all([fleet.history.list(), fleet.readers()]);
  const related = readers.flatMap(({ id, topic, services, instances }) => {
    if (id !== name) return services.includes(name) ? id : [];
    return [topic, ...services, ...instances.flatMap(({ status }) => status.toggle.keys)];
  });
  const names = new Set([name, ...related]);
  return acts.filter((act) => names.has(act.name) || (act.key !== undefined && names.has(act.key)));
}
