<?php
// Answers a request with the files that PHP finds in it, in base64.
$files = [];
foreach ($_FILES as $field) {
    foreach (array_filter((array) $field['tmp_name']) as $path) {
        $files[] = base64_encode(file_get_contents($path));
    }
}
echo json_encode($files);
