import type { VNode } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import type { Choice } from '../../../dead-letters/views.js';
import { LABELS } from '../../../labels.js';
import { filled, useParams } from '../../navigation.js';

const HINTS = {
  match: 'In reason, error or body',
  since: '2h, or 2026-03-02',
  until: 'Now',
  id: 'Any',
};
const FIELDS = Object.keys(HINTS) as (keyof typeof HINTS)[];
const NO_CHOICE = Object.fromEntries(['kind', ...FIELDS].map((name) => [name, undefined]));

export interface Choosing {
  /** What is in the URL, and so has been searched for. */
  choice: Choice;
  choose: (choice: Choice) => void;
  typed: Choice;
  type: (typed: Choice) => void;
  /** The form says something else than `choice`. */
  unsearched: boolean;
}

export function useChoosing(): Choosing {
  const [params, setParams] = useParams();
  const choice: Choice = filled(
    Object.fromEntries(Object.keys(NO_CHOICE).map((name) => [name, params.get(name)?.trim()])),
  );
  const [typed, type] = useState(choice);
  useLayoutEffect(() => type(choice), [JSON.stringify(choice)]);
  const choose = (next: Choice): void => {
    type(next);
    setParams({
      ...NO_CHOICE,
      ...next,
      ...Object.fromEntries(FIELDS.map((name) => [name, next[name]?.trim()])),
    });
  };
  const unsearched = FIELDS.some((name) => (typed[name]?.trim() ?? '') !== (choice[name] ?? ''));
  return { choice, choose, typed, type, unsearched };
}

export function isChosen(choice: Choice): boolean {
  return Object.values(choice).some(Boolean);
}

/** `onSearch` is called even if the choice is the same, as its relative times have moved. */
export function Filter({ choosing, onSearch }: { choosing: Choosing; onSearch: () => void }): VNode {
  const { choice, choose, typed, type, unsearched } = choosing;
  return (
    <form
      class="letter-filter"
      role="search"
      onSubmit={(event) => {
        event.preventDefault();
        choose({ ...typed, kind: choice.kind });
        if (!unsearched) onSearch();
      }}
    >
      {FIELDS.map((name) => (
        <label class={name}>
          {LABELS[name]}
          <input
            placeholder={HINTS[name]}
            autocomplete="off"
            value={typed[name] ?? ''}
            onInput={(event) => type({ ...typed, [name]: event.currentTarget.value })}
          />
        </label>
      ))}
      <div class="actions">
        <button class={unsearched ? 'primary' : undefined}>Search</button>
        {(isChosen(choice) || unsearched) && (
          <button type="button" onClick={() => choose({})}>
            Clear
          </button>
        )}
      </div>
      {unsearched && <p>Search first. Until then, nothing can be exported, replayed or purged.</p>}
      {choice.kind !== undefined && (
        <p>
          Only the kind <code>{choice.kind}</code>
        </p>
      )}
    </form>
  );
}
