// Builds and updates elements. Strings only ever become text nodes, so no name or statement can turn into markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) if (value !== false) element.setAttribute(name, value);
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

/** `h('p.note', 'text')`, or with attributes first: `h('a', { href }, 'text')`. Empty children are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  return fill(document.createElement(tag), { class: classes.length > 0 && classes.join(' '), ...attributes }, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/** The keyboard can scroll it too. */
export function scroller(label, ...content) {
  return h('div.scroll', { tabindex: 0, role: 'group', 'aria-label': label }, ...content);
}

/** Phones hide their scrollbars, so a list that goes on below its box says so. */
export function markOverflow() {
  for (const box of document.querySelectorAll('.scroll'))
    box.classList.toggle('continues', box.scrollHeight - box.scrollTop > box.clientHeight + 1);
}

/**
 * A heading that starts with `#` is a column of numbers. A row is `{ key, cells }`, and may have a `tone`. Each cell has
 * its heading, which a narrow screen shows beside it.
 */
export function table(label, headings, rows) {
  const names = headings.map((heading) => heading.replace('#', ''));
  const tagOf = (tag, column) => (headings[column].startsWith('#') ? `${tag}.number` : tag);
  const head = names.map((name, column) => h(tagOf('th', column), name));
  const body = rows.map(({ key, tone, cells }) =>
    h(
      tone ? `tr.${tone}` : 'tr',
      { 'data-key': key },
      cells.map((content, column) => h(tagOf('td', column), { 'data-label': names[column] }, content)),
    ),
  );
  return scroller(label, h('table', h('thead', h('tr', head)), h('tbody', body)));
}

export function bar(share) {
  return svg('svg', { class: 'bar', 'aria-hidden': true }, svg('rect', { width: `${share * 100}%`, height: '100%' }));
}

export function section(id, title, note, ...content) {
  return h('section', { id }, h('h2', title), note && h('p.note', note), ...content);
}

const keyOf = (node) => `${node.nodeName} ${node.id} ${node.dataset?.key}`;

/** The page unfolds details as they become important, but never those that the reader has folded or unfolded. */
const handled = new WeakSet();
document.addEventListener('click', ({ target }) => {
  const summary = target.closest('summary');
  if (summary) handled.add(summary.parentNode);
});

function patchAttributes(live, wanted) {
  for (const name of new Set([...live.getAttributeNames(), ...wanted.getAttributeNames()])) {
    const value = wanted.getAttribute(name);
    if (name === 'open' || value === live.getAttribute(name)) continue;
    if (value === null) live.removeAttribute(name);
    else live.setAttribute(name, value);
  }
  if (wanted.open && !handled.has(live)) live.open = true;
}

/** Gives `parent` these children. A node that is moved loses the focus, so the others move around the one that has it. */
function arrange(parent, children) {
  const staying = new Set(children);
  for (const child of [...parent.childNodes]) if (!staying.has(child)) child.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child.contains(document.activeElement)) {
      while (next !== child) {
        next = next.nextSibling;
        next.previousSibling.remove();
      }
    }
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
}

/** Makes `live` look like `wanted` in place, so that selections, focus and opened details survive an update. */
export function patch(live, wanted) {
  if (live.nodeType === Node.TEXT_NODE) {
    if (live.data !== wanted.data) live.data = wanted.data;
    return;
  }
  patchAttributes(live, wanted);
  const spare = new Map([...live.childNodes].map((child) => [keyOf(child), []]));
  for (const child of live.childNodes) spare.get(keyOf(child)).push(child);
  const children = [...wanted.childNodes].map((child) => {
    const match = spare.get(keyOf(child))?.shift();
    if (match) patch(match, child);
    return match ?? child;
  });
  arrange(live, children);
}
