// Asks for the proxy's state again and again, and shows it. `../overview.ts` describes the data.
import { cache } from './cache.js';
import { chart } from './chart.js';
import { clusters } from './clusters.js';
import { h, patch } from './dom.js';
import { clock } from './format.js';
import { events, pinned, wideWrites } from './lists.js';
import { load } from './load.js';
import { header, problems, tiles } from './summary.js';

const REFRESH_MS = 1000;
const TIMEOUT_MS = 5000;
// Without the login that the page's own address may hold, which `fetch` refuses.
const SOURCE = new URL('status.json', location.origin + location.pathname);

function page(status) {
  const main = h(
    'main',
    problems(status),
    tiles(status),
    h('div.pair', clusters(status), chart(status)),
    cache(status),
    load(status),
    wideWrites(status),
    h('div.pair', pinned(status), events(status)),
  );
  return h('div', { id: 'page' }, header(status), main);
}

async function refresh(seenAt) {
  const offline = document.getElementById('offline');
  try {
    SOURCE.searchParams.set('find', document.getElementById('find')?.value ?? '');
    const response = await fetch(SOURCE, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!response.ok) throw new Error((await response.text()).trim());
    patch(document.getElementById('page'), page(await response.json()));
    offline.hidden = true;
    seenAt = Date.now();
  } catch (error) {
    const age = seenAt ? ` What you see is from ${clock(seenAt)}.` : '';
    offline.textContent = `The proxy does not answer (${error.message}).${age}`;
    offline.hidden = false;
  }
  setTimeout(() => (document.hidden ? requestAnimationFrame(() => refresh(seenAt)) : refresh(seenAt)), REFRESH_MS);
}

refresh();
