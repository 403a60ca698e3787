// Fetches the proxy's state, and keeps the search in the page's address.

const TIMEOUT_MS = 5000;
/** The proxy reads no more of a search. */
const MAX_SEARCH = 1 << 20;
// Without the login that the page's own address may hold, which `fetch` refuses.
const STATUS = new URL('status.json', location.origin + location.pathname);

const queryOf = (find) => (find ? `?${new URLSearchParams({ find })}` : '');

export class Source {
  /** The search in the address that the page was opened with. */
  linked = new URLSearchParams(location.search).get('find') ?? '';
  /** What was typed or pasted. It is sent once, as a body, and the proxy gives it back short and without literals. */
  #typed = this.linked;
  #folded = '';

  search(text) {
    this.#typed = text.slice(0, MAX_SEARCH);
  }

  /** Resolves with `status`, or with `trouble`, a sentence. */
  async ask() {
    const typed = this.#typed;
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    try {
      const response = await (typed
        ? fetch(STATUS, { signal, method: 'POST', body: typed })
        : fetch(STATUS + queryOf(typed ?? this.#folded), { signal }));
      if (!response.ok)
        return { trouble: `The request failed with ${response.status}. ${(await response.text()).trim()}` };
      const status = await response.json();
      if (typed !== undefined && typed === this.#typed) this.#keep(status.load.find);
      return { status };
    } catch (error) {
      return { trouble: `The proxy does not answer (${error.message}).` };
    }
  }

  #keep(folded) {
    this.#typed = undefined;
    this.#folded = folded;
    const address = new URL(document.URL);
    address.search = queryOf(folded);
    history.replaceState(null, '', address);
  }
}
