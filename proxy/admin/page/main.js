// Asks for the proxy's state again and again, and shows it. `../overview.ts` describes the data.
import { cache } from './cache.js';
import { chart } from './chart.js';
import { clusters } from './clusters.js';
import { h, markOverflow, patch } from './dom.js';
import { clock } from './format.js';
import { holders, pinned } from './holders.js';
import { events, wideWrites } from './lists.js';
import { load } from './load.js';
import { Source } from './source.js';
import { header, problems, tiles, verdict } from './summary.js';

const REFRESH_MS = 1000;
/** A tab in the background still shows the state in its title. */
const HIDDEN_REFRESH_MS = 5000;
/** A browser or a computer that has slept comes back with an answer older than this. */
const FRESH_MS = 10_000;
const TYPING_MS = 150;

const source = new Source();
let last;
let timer;
let turn = 0;

function page(status, stale) {
  const main = h(
    'main',
    problems(status),
    tiles(status),
    h('div.pair', { id: 'traffic' }, clusters(status), chart(status)),
    holders(status),
    cache(status),
    load(status, source.linked),
    wideWrites(status),
    h('div.pair', { id: 'lists' }, pinned(status), events(status)),
  );
  return h(stale ? 'div.stale' : 'div', { id: 'page' }, header(status, stale), main);
}

/** `trouble` says why the last answer is no longer the present state. */
function show(trouble) {
  const stale = trouble !== undefined;
  const offline = document.getElementById('offline');
  const notice = stale ? `${trouble}${last ? ` What you see is from ${clock(last.at)}.` : ''}` : '';
  // A screen reader announces every change of it.
  if (offline.textContent !== notice) offline.textContent = notice;
  offline.hidden = !stale;
  document.title = `${verdict(last?.status, stale).label} · Shunt`;
  if (last) patch(document.getElementById('page'), page(last.status, stale));
  markOverflow();
}

function refreshIn(ms) {
  clearTimeout(timer);
  timer = setTimeout(refresh, ms);
}

async function refresh() {
  const mine = ++turn;
  if (last && !document.hidden && document.getElementById('offline').hidden && Date.now() - last.at > FRESH_MS)
    show('Asking the proxy.');
  const { status, trouble } = await source.ask();
  if (mine !== turn) return;
  refreshIn(document.hidden ? HIDDEN_REFRESH_MS : REFRESH_MS);
  if (status) last = { status, at: Date.now() };
  show(trouble);
}

document.addEventListener('visibilitychange', () => document.hidden || refreshIn(0));
document.addEventListener('scroll', markOverflow, { capture: true });
document.addEventListener('input', ({ target }) => {
  source.search(target.value);
  // The answer on its way is for the search before.
  turn++;
  refreshIn(TYPING_MS);
});
document.addEventListener('keydown', (event) => {
  if (event.target.id === 'find' && event.key === 'Enter') event.preventDefault();
});
refresh();
