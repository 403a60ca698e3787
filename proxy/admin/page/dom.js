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

/** A heading that starts with `#` is a column of numbers. */
export function table(headings, rows) {
  const cell = (tag, column, content) => h(headings[column].startsWith('#') ? `${tag}.number` : tag, content);
  const head = headings.map((heading, column) => cell('th', column, heading.replace('#', '')));
  const body = rows.map((row) => h('tr', ...row.map((content, column) => cell('td', column, content))));
  return h('div.scroll', h('table', h('thead', h('tr', head)), h('tbody', body)));
}

export function bar(share) {
  return svg('svg', { class: 'bar', 'aria-hidden': true }, svg('rect', { width: `${share * 100}%`, height: '100%' }));
}

export function section(id, title, note, ...content) {
  return h('section', { id }, h('h2', title), note && h('p.note', note), ...content);
}

const keyOf = (node) => `${node.nodeName} ${node.id} ${node.dataset?.key}`;

/** Makes `live` look like `wanted` in place, so that selections, focus and opened details survive an update. */
export function patch(live, wanted) {
  if (live.nodeType === Node.TEXT_NODE) {
    if (live.data !== wanted.data) live.data = wanted.data;
    return;
  }
  for (const name of new Set([...live.getAttributeNames(), ...wanted.getAttributeNames()])) {
    const value = wanted.getAttribute(name);
    if (name === 'open' || value === live.getAttribute(name)) continue;
    if (value === null) live.removeAttribute(name);
    else live.setAttribute(name, value);
  }
  let next = live.firstChild;
  for (const child of [...wanted.childNodes]) {
    let match = next;
    while (match && keyOf(match) !== keyOf(child)) match = match.nextSibling;
    if (match) patch(match, child);
    if (match && match === next) next = next.nextSibling;
    else live.insertBefore(match ?? child, next);
  }
  while (next) {
    const stale = next;
    next = next.nextSibling;
    stale.remove();
  }
}
