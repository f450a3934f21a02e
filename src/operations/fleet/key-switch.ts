import { nearest } from '../../check-options.js';
import { MAX_DISABLED_KEYS } from '../../control/disabled-keys/disabled-keys.js';
import { invalidOption } from '../../errors.js';
import { fairKey } from '../../formats/lane.js';
import { isValidName } from '../../protocol/names.js';
import type { ReaderStatus } from '../../reader-status.js';
import { sentence } from '../phrases.js';
import { Outdated } from '../report.js';
import { DisabledKeyStore, type KeyToggle } from './disabled-key-store.js';
import { nameKeys, quoteKey } from './fair-keys.js';
import { type Actor, type Change, checkTimeFor, type Disobeying, Operation } from './operation.js';
import { describeKeyToggle, unique } from './readers.js';
import { ToggleStore } from './toggle-store.js';
import type { Stop } from './wait-until-stopped.js';

/** Instances read the whole list four times a second, so it keeps less of a text than the history does. */
const MAX_NOTE_TEXT = 200;
/** The history keeps 500 characters of an act's detail. */
const MAX_DETAIL = 480;
const WITHOUT_FAIR = 'has no @Fair, or runs a release of queuereader that is too old for it';

export interface KeyOptions extends Actor {
  /** What the person saw of these keys. If another disable has come since, nothing is changed. */
  shown?: Pick<KeyToggle, 'key' | 'at' | 'until'>[];
}

export interface DisableKeysOptions extends KeyOptions {
  forMs?: number;
  /** Whether to replace a disable by someone else that would have lasted longer. */
  replace?: boolean;
}

export interface KeysDisabled extends Change {
  /** As they are stored: a long one is its start and a hash. */
  keys: string[];
  /** What disabled them before, and has been replaced or stays. */
  replaced: KeyToggle[];
  kept: KeyToggle[];
  /** Those that go on calling the handler for these keys. */
  disobeying: Disobeying[];
}

export interface KeysEnabled extends Change {
  enabled: string[];
  /** Those that were named, and were not disabled. */
  unchanged: string[];
  /** The reader's other disabled keys. */
  stillDisabled: string[];
}

/** One act of disabling or enabling keys of a reader with `@Fair`. */
export class KeySwitch extends Operation {
  private readonly store = new DisabledKeyStore(this.call, this.keys);

  async disable(given: string[], options: DisableKeysOptions): Promise<KeysDisabled> {
    const { forMs, replace, shown, ...actor } = options;
    checkTimeFor('disable', forMs);
    const { name } = this;
    const keys = checkKeys(given);
    const { change, live, complete } = await this.resolve();
    const disobeying = live.flatMap(({ id, status }) => (status.fair ? [] : { id, why: WITHOUT_FAIR }));
    if (complete && live.length > 0 && disobeying.length === live.length) {
      throw invalidOption(
        `${name} has no @Fair, so it has no keys, and nothing was disabled. Deploy it with @Fair({ key }) on ${live[0]!.status.handler}, or leave out the key to disable the whole reader.`,
      );
    }
    const [by, reason] = [actor.by, actor.reason].map((text) => text?.slice(0, MAX_NOTE_TEXT) || undefined);
    const { replaced, kept, set } = await this.store.update(name, (before, at) => {
      const existing = before.filter(({ key }) => keys.includes(key));
      if (shown) requireShown(existing, shown);
      const until = forMs === undefined ? undefined : at + Math.ceil(forMs);
      const kept = existing.filter(
        (each) => !replace && each.by !== by && (each.until ?? Infinity) > (until ?? Infinity),
      );
      const replaced = existing.filter((each) => !kept.includes(each));
      const set = keys
        .filter((key) => !kept.some((each) => each.key === key))
        .map((key) => ({ key, until, at, by, reason }));
      const list = [...before.filter((each) => !replaced.includes(each)), ...set];
      if (list.length <= MAX_DISABLED_KEYS) return { list, replaced, kept, set };
      throw invalidOption(
        `That would make ${list.length} disabled keys of ${name}, and ${MAX_DISABLED_KEYS} is the most, so nothing was changed. Enable some, or disable the whole reader.`,
      );
    });
    if (set[0]) {
      const detail = detailOf(set.map(({ key }) => key));
      await this.record({ action: 'disable', name, ...actor, until: set[0].until, detail });
    }
    const heavy = live.flatMap(({ status }) => status.fair?.heaviest.map(({ key }) => key) ?? []);
    const doubts = keys.flatMap((key) => {
      const meant = heavy.includes(key)
        ? undefined
        : nearest(
            key,
            heavy.filter((each) => !keys.includes(each)),
          );
      return meant ? `${quoteKey(key)} is not among the heaviest keys. Did you mean ${quoteKey(meant)}?` : [];
    });
    return { ...change, warnings: [...this.warnings, ...doubts], keys, replaced, kept, disobeying };
  }

  /** It needs no `@Fair`, so that a list can be cleared after the decorator has gone. */
  async enable(given: string[], { shown, ...actor }: KeyOptions): Promise<KeysEnabled> {
    const { name } = this;
    const keys = checkKeys(given);
    const { change } = await this.resolve();
    const { list, enabled } = await this.store.update(name, (before) => {
      const existing = before.filter(({ key }) => keys.includes(key));
      if (shown) requireShown(existing, shown);
      return {
        list: before.filter((each) => !existing.includes(each)),
        enabled: existing.map(({ key }) => key),
      };
    });
    if (enabled.length > 0)
      await this.record({ action: 'enable', name, ...actor, detail: detailOf(enabled) });
    return {
      ...change,
      warnings: this.warnings,
      enabled,
      unchanged: keys.filter((key) => !enabled.includes(key)),
      stillDisabled: list.map(({ key }) => key),
    };
  }

  /** What to wait for, once `keys` are disabled. */
  async stopOf(keys: string[]): Promise<Stop> {
    const { name } = this;
    // A report may be from before a key was enabled and disabled again. The list is read together with the
    // toggles, so a report counts only if it has read those since.
    const toggles = new ToggleStore(this.call, this.keys);
    const toggleKeys = (await this.resolve()).live.flatMap(({ status }) => status.toggle.keys.slice(0, 1));
    const times = await Promise.all(
      unique(toggleKeys).map(async (key) => ({ key, at: await toggles.now(key) })),
    );
    return {
      name,
      obstaclesOn: ({ readers, toggleReads }) => {
        const isOld = times.some(({ key, at }) => (toggleReads[key] ?? Infinity) <= at);
        return readers.filter(({ id }) => id === name).map((status) => obstacleOf(status, keys, isOld));
      },
      lapsed: async () => {
        const list = await this.store.read(name);
        const gone = keys.filter((key) => !list.some((each) => each.key === key));
        return gone.length > 0
          ? `the disable of ${nameKeys(gone)} has expired, or was lifted or lost`
          : undefined;
      },
    };
  }

  private async resolve() {
    const { name } = this;
    const { reach, instances, readers } = await this.survey('an instance without @Fair may be missed');
    const parts = name.split('/');
    if (parts.length !== 2 || !parts.every(isValidName)) {
      const example = readers[0]?.id ?? reach.nearest ?? 'mails/send';
      throw invalidOption(`Keys belong to one reader. Name it as topic/channel, as in ${example}.`);
    }
    const live = instances.flatMap(({ id, silent, readers }) =>
      readers.flatMap((status) => (status.id === name && !silent ? { id, status } : [])),
    );
    return { change: { ...reach, sharedWith: [] }, live, complete: reach.complete };
  }
}

function obstacleOf(
  { fair, state, running }: ReaderStatus,
  keys: string[],
  isOld: boolean,
): string | undefined {
  // Such a reader starts no call before it has read the list anew.
  if (running === 0 && (state === 'draining' || state === 'stopped')) return undefined;
  if (!fair) return state === 'starting' ? 'is starting' : WITHOUT_FAIR;
  const listed = fair.disabled?.filter(({ key }) => keys.includes(key)) ?? [];
  if (isOld || listed.length < keys.length) return 'has not read the disabled keys yet';
  const busy = listed.filter(({ running }) => running > 0).map(({ key }) => key);
  return busy.length > 0 ? `is still in handler calls for ${nameKeys(busy)}` : undefined;
}

function checkKeys(given: string[]): string[] {
  if (given.length === 0 || given.some((key) => key.trim() === ''))
    throw invalidOption('A key is blank. Give it as the key function of @Fair does, as in acme.');
  const keys = unique(given.map(fairKey));
  if (keys.length <= MAX_DISABLED_KEYS) return keys;
  throw invalidOption(
    `That is ${keys.length} keys. Name up to ${MAX_DISABLED_KEYS}, or switch the whole reader.`,
  );
}

function requireShown(existing: KeyToggle[], shown: NonNullable<KeyOptions['shown']>): void {
  const unseen = existing.find(
    ({ key, at, until }) => !shown.some((each) => each.key === key && each.at === at && each.until === until),
  );
  if (unseen) throw new Outdated(sentence(`Meanwhile: ${describeKeyToggle(unseen)}`));
}

/** Names as many keys as fit. */
function detailOf(keys: string[]): string {
  let most = keys.length;
  while (most > 1 && nameKeys(keys, most).length > MAX_DETAIL) most -= 1;
  return nameKeys(keys, most);
}
