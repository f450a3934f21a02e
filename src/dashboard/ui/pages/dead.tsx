import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { Listing } from '../../dead-letters/views.js';
import { number, plural, some, span } from '../format.js';
import { QueueLink } from '../parts/columns.js';
import { Action, Banner, Card, Empty, Heading, Trouble } from '../parts/layout.js';
import { Table } from '../parts/table.js';
import { type Answer, useOverview } from '../server.js';
import { askPurge, askReplay, askReplayFile, download, replayOne, type Reader } from './dead/actions.js';
import { Filter, isChosen, useChoosing } from './dead/filter.js';
import { isUnfinished } from './dead/job-text.js';
import { JobCard, useJobs } from './dead/jobs.js';
import { Kinds, LetterView } from './dead/letters.js';
import { useListing } from './dead/listing.js';

/** A queue up to this size is read again by itself when letters arrive, and at most this often. */
const MAX_FOLLOWED = 2000;
const FOLLOW_MS = 5000;

export function DeadPage(): VNode {
  const { dead, nodes } = useOverview();
  const down = nodes.filter(({ trouble }) => trouble).map(({ address }) => address);
  const jobs = useJobs()?.filter((job) => job.action !== 'list');
  return (
    <>
      <Heading title="Dead letters" />
      {down.length > 0 && <Banner level="notice">These counts leave out {some(down)}, which is down.</Banner>}
      {jobs?.map((job) => (
        <JobCard key={job.id} job={job} named />
      ))}
      <Table
        title="By reader"
        rows={dead.toSorted((a, b) => b.dead - a.dead)}
        usualOrder="Most first"
        nameOf={({ id }) => id}
        empty="No reader has dead letters. A message becomes one when it is invalid, or its attempts run out."
        columns={[
          { title: 'Reader', cell: ({ id }) => <QueueLink section="dead" id={id} /> },
          { title: 'Dead', count: ({ dead }) => dead },
          { title: 'Replaying', count: ({ replaying }) => replaying },
        ]}
      />
    </>
  );
}

export function DeadLettersPage(reader: Reader): VNode {
  // One reader's filter is not carried over to another.
  return <Letters key={`${reader.topic}/${reader.channel}`} {...reader} />;
}

function Letters(reader: Reader): VNode {
  const id = `${reader.topic}/${reader.channel}`;
  const { at, dead, isAdmin } = useOverview();
  const { dead: count = 0, replaying = 0 } = dead.find((row) => row.id === id) ?? {};
  const choosing = useChoosing();
  const { choice, unsearched } = choosing;
  const jobs = useJobs()?.filter((job) => job.reader === id);
  const changes = jobs?.filter(({ action }) => action === 'replay' || action === 'purge') ?? [];
  const changing = changes.some(isUnfinished);
  const lastChange = useRef(0);
  lastChange.current = Math.max(lastChange.current, ...changes.map(({ endedAt = 0 }) => endedAt));
  const read = useListing(reader, choice, isAdmin && jobs !== undefined && !changing, lastChange.current);
  const listing = read.value;
  const lastExport = jobs?.find(({ action, letterSet }) => action === 'export' && letterSet);

  // The overview can be older than the listing.
  const arrived = listing && at > Date.parse(listing.at) ? count - listing.total : 0;
  const follows =
    listing && arrived > 0 && count <= MAX_FOLLOWED && !lastExport && !listing.stopped && !read.reading;
  useEffect(() => {
    if (follows && (listing.total === 0 || at - Date.parse(listing.at) > FOLLOW_MS)) read.reread();
  }, [at]);

  const chosen = isChosen(choice);
  const target = listing &&
    listing.matched > 0 && { reader, count: listing.matched, letterSet: listing.letterSet };
  const shownJobs = jobs?.filter((job) => job.action !== 'list' || (!listing && job.state === 'running'));
  return (
    <>
      <Heading title={id} above={[['Dead letters', 'dead']]}>
        {!changing && <Action onClick={() => askReplayFile(reader)}>Replay a file</Action>}
        {target && (
          <>
            <Action off={unsearched} onClick={() => download(target)}>
              Export {number(target.count)}
            </Action>
            <Action off={unsearched} kind="danger" onClick={() => askPurge(target, lastExport)}>
              Purge {number(target.count)}
            </Action>
            <Action off={unsearched} kind="primary" onClick={() => askReplay(target)}>
              Replay {number(target.count)}
            </Action>
          </>
        )}
      </Heading>
      {isAdmin && !changing && <Filter choosing={choosing} onSearch={read.reread} />}
      <Trouble of={read} />
      {shownJobs?.map((job) => (
        <JobCard key={job.id} job={job} />
      ))}
      {replaying > 0 && !changing && (
        <Banner level="notice">The reader has yet to finish {plural(replaying, 'replayed letter')}.</Banner>
      )}
      {listing?.stopped && (
        <Banner level="notice">
          The reading was stopped after {plural(listing.examined, 'letter')}, so this is only a part.
        </Banner>
      )}
      {listing && arrived !== 0 && (
        <Banner level="notice">
          This was read {span(at - Date.parse(listing.at))} ago. The queue now has{' '}
          {plural(Math.abs(arrived), 'letter')} {arrived > 0 ? 'more' : 'fewer'}.{' '}
          <Action off={read.reading} onClick={read.reread}>
            {read.reading ? 'Reading…' : 'Read again'}
          </Action>
        </Banner>
      )}
      {listing && listing.matched > 0 && choice.kind === undefined && (
        <Kinds listing={listing} onChoose={(kind) => choosing.choose({ ...choice, kind })} />
      )}
      <Card
        title={`${chosen && listing ? `${number(listing.matched)} of ` : ''}${plural(listing?.total ?? count, 'dead letter')}`}
        aside={
          listing &&
          listing.letters.length < listing.matched && <small>The newest {listing.letters.length}</small>
        }
      >
        {!isAdmin && <Empty>Only an admin user may read dead letters.</Empty>}
        {isAdmin && changing && <Empty>They can be read again when the job has ended.</Empty>}
        {isAdmin && !changing && !listing && !read.error && <Empty>Reading…</Empty>}
        {listing?.letters.length === 0 && <Empty>{whyNone(listing)}</Empty>}
        {listing?.letters.map((letter) => (
          <LetterView letter={letter} onReplay={() => replayOne(reader, letter)} />
        ))}
      </Card>
    </>
  );
}

function whyNone({ total, stopped, message }: Answer<Listing>): string {
  if (stopped || message) return 'None was found, but not every letter could be read.';
  return total === 0 ? 'Nothing is left.' : 'No letter matches.';
}
