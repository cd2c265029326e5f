// The widgets' labels call the interface of MathJax 2. Ours are plain text, so it can do nothing.
window.addEventListener("DOMContentLoaded", () => {
  if (window.MathJax) window.MathJax.Hub ??= { Queue() {} };
});
