/** Whether `event` came within the time. */
export function within(milliseconds: number, event: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    // Timers run before sockets are read: after a stall of our own, the event may be waiting there.
    const timer = setTimeout(() => setImmediate(resolve, false), milliseconds);
    void event.then(() => {
      clearTimeout(timer);
      resolve(true);
    });
  });
}
