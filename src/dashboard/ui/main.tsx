import { render, type VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Overview } from '../views.js';
import { compact, facts, total } from './format.js';
import { useRoute } from './navigation.js';
import { ChannelPage } from './pages/channel.js';
import { CounterPage } from './pages/counter.js';
import { DeadLettersPage, DeadPage } from './pages/dead.js';
import { HistoryPage } from './pages/history.js';
import { LookupPage } from './pages/lookup.js';
import { NodePage, NodesPage } from './pages/nodes.js';
import { OverviewPage } from './pages/overview.js';
import { ReadersPage } from './pages/readers.js';
import { RunbookPage } from './pages/runbook.js';
import { TopicPage, TopicsPage } from './pages/topics.js';
import { Dialogs } from './parts/dialog.js';
import { Banner, Empty } from './parts/layout.js';
import { OverviewContext, usePolled } from './server.js';
import { startTheme, switchTheme } from './theme.js';

const SECTIONS = {
  '': 'Overview',
  readers: 'Readers',
  dead: 'Dead letters',
  history: 'History',
  topics: 'Topics',
  nodes: 'Nodes',
  lookup: 'Lookup',
  counter: 'Counter',
};

function Page({ route: [section, first, second] }: { route: string[] }): VNode {
  switch (section) {
    case 'readers':
      return <ReadersPage />;
    case 'dead':
      return first && second ? <DeadLettersPage topic={first} channel={second} /> : <DeadPage />;
    case 'history':
      return <HistoryPage />;
    case 'topics':
      if (first && second) return <ChannelPage topic={first} channel={second} />;
      return first ? <TopicPage topic={first} /> : <TopicsPage />;
    case 'nodes':
      return first ? <NodePage address={first} /> : <NodesPage />;
    case 'lookup':
      return <LookupPage />;
    case 'runbook':
      return <RunbookPage />;
    case 'counter':
      return <CounterPage />;
    default:
      return <OverviewPage />;
  }
}

function App(): VNode {
  const route = useRoute();
  const { value: overview, error, late } = usePolled<Overview>('ui/overview');
  const [section = ''] = route;
  const counts: Record<string, number | undefined> = {
    '': overview?.findings.filter(({ severity }) => severity === 'critical').length,
    dead: total(overview?.dead ?? [], ({ dead }) => dead),
    nodes: overview?.nodes.filter(({ trouble }) => trouble).length,
  };
  const place = route.slice(1).join('/') || (SECTIONS[section as keyof typeof SECTIONS] ?? 'Runbook');
  const title = `${counts[''] ? `(${counts['']}) ` : ''}${place} · queuereader`;
  const [level, connection] = error
    ? ['stuck', 'Offline']
    : late || !overview
      ? ['notice', 'Waiting']
      : ['fine', 'Live'];
  const asOf = overview && `This is how things stood at ${new Date(overview.at).toLocaleTimeString()}.`;
  useEffect(() => void (document.title = title), [title]);

  return (
    <>
      <header class="top">
        <a class="brand" href="./">
          <img src="static/icon.svg" alt="" width="22" height="22" />
          queuereader
        </a>
        <nav aria-label="Sections">
          {Object.entries(SECTIONS).map(([path, name]) => (
            <a href={path || './'} aria-current={path === section ? 'page' : undefined}>
              {name}
              {counts[path] ? (
                <span class={`count ${path === 'dead' ? '' : 'stuck'}`}>{compact(counts[path])}</span>
              ) : null}
            </a>
          ))}
        </nav>
        <div class="session">
          {overview && <span>{facts(overview.user, !overview.isAdmin && 'read-only')}</span>}
          <span class={`live ${level}`}>{connection}</span>
          <button class="icon" aria-label="Switch between light and dark" onClick={switchTheme}>
            <svg viewBox="0 0 16 16" width="16" height="16" aria-hidden="true">
              <circle cx="8" cy="8" r="6.25" fill="none" stroke="currentColor" stroke-width="1.5" />
              <path d="M8 2a6 6 0 0 1 0 12z" fill="currentColor" />
            </svg>
          </button>
        </div>
      </header>
      <main tabIndex={-1} class={error || late ? 'stale' : undefined}>
        {error && (
          <Banner level="stuck">
            {error} {asOf}
          </Banner>
        )}
        {late && !error && overview && (
          <p class="toast late notice" role="alert">
            The dashboard's server is slow to answer. {asOf}
          </p>
        )}
        {!overview && !error && <Empty>Reading the cluster…</Empty>}
        {overview && (
          <OverviewContext.Provider value={overview}>
            <Page key={route.join('/')} route={route} />
          </OverviewContext.Provider>
        )}
      </main>
      <Dialogs />
    </>
  );
}

startTheme();
render(<App />, document.body.appendChild(document.createElement('div')));
