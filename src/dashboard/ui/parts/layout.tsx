import type { ComponentChildren, VNode } from 'preact';
import { number } from '../format.js';
import { useOverview } from '../server.js';

export type Level = 'stuck' | 'notice' | 'fine' | 'quiet';
type Parent = { children?: ComponentChildren };

/** `children` are the page's actions. */
export function Heading(
  props: Parent & { title: string; above?: [name: string, path: string][]; badge?: ComponentChildren },
): VNode {
  return (
    <div class="heading">
      <div>
        {props.above && (
          <nav class="crumbs" aria-label="Breadcrumbs">
            {props.above.map(([name, path]) => (
              <a href={path}>{name}</a>
            ))}
          </nav>
        )}
        <div class="title">
          <h1>{props.title}</h1>
          {props.badge}
        </div>
      </div>
      <div class="actions">{props.children}</div>
    </div>
  );
}

export function Card({
  title,
  aside,
  children,
}: Parent & { title?: string; aside?: ComponentChildren }): VNode {
  return (
    <section class="card" aria-label={title}>
      {title && (
        <header>
          <h2>{title}</h2>
          {aside}
        </header>
      )}
      {children}
    </section>
  );
}

export function Badge({ level, children }: Parent & { level: Level }): VNode {
  return <span class={`badge ${level}`}>{children}</span>;
}

export function Banner({ level, children }: Parent & { level: Level }): VNode {
  return (
    <p class={`banner ${level}`} role="alert">
      {children}
    </p>
  );
}

/** What a read of the server said besides its value. */
export function Trouble({ of }: { of: { error?: string; value?: { message?: string } } }): VNode | null {
  if (of.error) return <Banner level="stuck">{of.error}</Banner>;
  const warning = of.value?.message?.replace(/^WARNING: /, '');
  return warning ? <Banner level="notice">Some of the cluster may be missing here: {warning}.</Banner> : null;
}

export function Empty({ children }: Parent): VNode {
  return <p class="empty">{children}</p>;
}

export function Tiles({ values }: { values: Record<string, number> }): VNode {
  return (
    <dl class="tiles">
      {Object.entries(values).map(([name, value]) => (
        <div>
          <dt>{name}</dt>
          <dd>{number(value)}</dd>
        </div>
      ))}
    </dl>
  );
}

/** A button that changes something, and so is off for users who may not. */
export function Action(
  props: Parent & { onClick: () => void; kind?: string; label?: string; off?: boolean },
): VNode {
  const { isAdmin } = useOverview();
  return (
    <button
      class={props.kind}
      aria-label={props.label}
      disabled={!isAdmin || props.off}
      title={isAdmin ? undefined : 'Only an admin user may do this'}
      onClick={props.onClick}
    >
      {props.children}
    </button>
  );
}
